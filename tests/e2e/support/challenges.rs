//! A resolver and a web server on loopback, for ACME's challenges.

use std::{
    collections::HashMap,
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use super::{Folder, Process, Value, acme::Challenge, eventually, free_port};

/// Every name is at 127.0.0.1 until it is given another address.
pub struct Dns {
    pub address: String,
    pub management_url: String,
    _process: Process,
}

impl Dns {
    pub fn start(folder: &Folder) -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let management_port = free_port();
        let command = format!(
            "pebble-challtestsrv -dns01 {address} -management 127.0.0.1:{management_port} -defaultIPv6 '' \
             -http01 '' -https01 '' -tlsalpn01 ''"
        );
        let process = Process::start_server(folder, &command, management_port);
        eventually("the resolver listens", || TcpStream::connect(&address).is_ok());
        Self { address, management_url: format!("http://127.0.0.1:{management_port}"), _process: process }
    }

    /// `action` is one of pebble-challtestsrv's, such as `set-txt`.
    pub fn change(&self, action: &str, record: Value) {
        let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
        agent.post(format!("{}/{action}", self.management_url)).send(record.to_string()).unwrap();
    }
}

#[derive(Default)]
struct Site {
    /// Whole responses, by path.
    responses: Mutex<HashMap<String, Vec<u8>>>,
    /// The request line and headers of each request.
    requests: Mutex<Vec<String>>,
    /// The connections that have been given no response.
    held: Mutex<Vec<TcpStream>>,
    is_stopping: AtomicBool,
}

/// It keeps a request for any path that it does not know waiting.
pub struct WebServer {
    address: SocketAddr,
    site: Arc<Site>,
}

impl Site {
    fn serve(&self, mut stream: TcpStream) {
        let lines = BufReader::new(&stream).lines().map_while(Result::ok);
        let head = lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
        let response = head.split(' ').nth(1).and_then(|path| self.responses.lock().unwrap().get(path).cloned());
        self.requests.lock().unwrap().push(head);
        match response {
            Some(response) => drop(stream.write_all(&response)),
            None => self.held.lock().unwrap().push(stream),
        }
    }
}

impl WebServer {
    pub fn start(host: &str, port: u16) -> Self {
        let listener = TcpListener::bind((host, port)).unwrap();
        let server = Self { address: listener.local_addr().unwrap(), site: Arc::default() };
        let site = server.site.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().take_while(|_| !site.is_stopping.load(Ordering::Relaxed)) {
                site.serve(stream.unwrap());
            }
        });
        server
    }

    pub fn respond(&self, path: &str, response: impl Into<Vec<u8>>) {
        self.site.responses.lock().unwrap().insert(path.into(), response.into());
    }

    pub fn publish(&self, path: &str, body: &str) {
        self.respond(path, format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len()));
    }

    pub fn answer(&self, challenge: &Challenge) {
        self.publish(&challenge.path(), &challenge.key_authorization);
    }

    pub fn redirect(&self, path: &str, location: &str) {
        self.respond(path, format!("HTTP/1.1 302 Found\r\nLocation: {location}\r\nContent-Length: 0\r\n\r\n"));
    }

    pub fn requests(&self) -> Vec<String> {
        self.site.requests.lock().unwrap().clone()
    }

    /// Closes the connections that it has kept waiting.
    pub fn hang_up(&self) {
        self.site.held.lock().unwrap().clear();
    }
}

impl Drop for WebServer {
    fn drop(&mut self) {
        self.site.is_stopping.store(true, Ordering::Relaxed);
        TcpStream::connect(self.address).ok();
    }
}
