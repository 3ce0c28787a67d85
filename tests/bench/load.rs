//! A closed-loop load generator on one thread, which costs every server the same.

use std::time::{Duration, Instant};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

pub const CONNECTIONS: usize = 32;

#[derive(Clone, Copy)]
pub struct Figures {
    /// Successful operations in a second.
    pub rate: f64,
    /// In milliseconds.
    pub p99: f64,
    /// In milliseconds.
    pub worst: f64,
    pub failed: usize,
}

impl std::fmt::Display for Figures {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:.0}/s, p99 {:.1} ms", self.rate, self.p99)
    }
}

pub fn request(method: &str, path: &str, headers: &str, body: &[u8]) -> Vec<u8> {
    let head =
        format!("{method} {path} HTTP/1.1\r\nHost: localhost\r\n{headers}Content-Length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

/// How one operation went.
#[derive(Clone)]
pub struct Sample {
    latency: Duration,
    succeeded: bool,
}

impl Sample {
    /// `operate` returns whether it succeeded.
    pub fn of(operate: impl FnOnce() -> bool) -> Self {
        let began = Instant::now();
        let succeeded = operate();
        Self { latency: began.elapsed(), succeeded }
    }
}

/// Has several clients repeat an operation. `open` makes a client's state, and `operate` returns whether it succeeded.
pub fn repeat<S>(
    seconds: f64,
    clients: usize,
    open: impl AsyncFn(usize) -> S,
    operate: impl AsyncFn(&mut S) -> bool,
) -> Figures {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let start = Instant::now();
    let length = Duration::from_secs_f64(seconds);
    let client = async |number| {
        let mut state = open(number).await;
        let mut samples = Vec::new();
        while start.elapsed() < length {
            let began = Instant::now();
            let succeeded = operate(&mut state).await;
            samples.push(Sample { latency: began.elapsed(), succeeded });
        }
        samples
    };

    let all_clients = futures_util::future::join_all((0..clients).map(client));
    let samples = runtime.block_on(all_clients).concat();
    summarize(samples, start.elapsed())
}

pub fn summarize(mut samples: Vec<Sample>, elapsed: Duration) -> Figures {
    let failed = samples.iter().filter(|sample| !sample.succeeded).count();
    samples.sort_by_key(|sample| sample.latency);
    let milliseconds_at = |position: usize| samples[position].latency.as_secs_f64() * 1e3;
    Figures {
        rate: (samples.len() - failed) as f64 / elapsed.as_secs_f64(),
        p99: milliseconds_at(samples.len() * 99 / 100),
        worst: milliseconds_at(samples.len() - 1),
        failed,
    }
}

struct Response {
    /// The status line and the headers, in lower case.
    head: String,
    body_length: usize,
}

impl Response {
    /// Reads one response, by its length or its chunks. Returns `None` if the connection ends first.
    async fn read(stream: &mut TcpStream, buffer: &mut Vec<u8>) -> Option<Self> {
        buffer.clear();
        loop {
            let count = stream.read_buf(buffer).await.ok()?;
            if count == 0 {
                return None;
            }
            let Some(head_length) = buffer.windows(4).position(|four| four == b"\r\n\r\n") else { continue };

            let head = String::from_utf8_lossy(&buffer[..head_length]).to_ascii_lowercase();
            let body_length = buffer.len() - head_length - 4;
            let is_complete = match content_length(&head) {
                Some(length) => body_length >= length,
                None => buffer.ends_with(b"\r\n0\r\n\r\n"),
            };
            if is_complete {
                return Some(Self { head, body_length });
            }
        }
    }

    fn keeps_connection_open(&self) -> bool {
        self.head.starts_with("http/1.1") && !self.head.contains("connection: close")
    }

    /// An OCSP error has the status 200 too, so the body must be longer than such an error is.
    fn is_success(&self) -> bool {
        let status = &self.head["http/1.1 ".len()..];
        status.starts_with('2') && self.body_length > 100
    }
}

fn content_length(head: &str) -> Option<usize> {
    let (_, rest) = head.split_once("content-length:")?;
    rest.split_whitespace().next()?.parse().ok()
}

struct HttpClient {
    connection: Option<TcpStream>,
    buffer: Vec<u8>,
    next_request: usize,
}

impl HttpClient {
    /// Returns whether the request succeeded.
    async fn send_next(&mut self, address: &str, requests: &[Vec<u8>]) -> bool {
        let mut stream = match self.connection.take() {
            Some(stream) => stream,
            None => {
                let Ok(stream) = TcpStream::connect(address).await else { return false };
                stream.set_nodelay(true).unwrap();
                stream
            }
        };

        let request = &requests[self.next_request % requests.len()];
        self.next_request += 1;
        stream.write_all(request).await.ok();

        let Some(response) = Response::read(&mut stream, &mut self.buffer).await else { return false };
        if response.keeps_connection_open() {
            self.connection = Some(stream);
        }
        response.is_success()
    }
}

/// Each client goes round the requests, starting at a place of its own.
pub fn http(address: &str, requests: &[Vec<u8>], seconds: f64, clients: usize) -> Figures {
    let open = async |number| HttpClient {
        connection: None,
        buffer: Vec::with_capacity(1 << 14),
        next_request: number * requests.len() / clients,
    };
    repeat(seconds, clients, open, async |client| client.send_next(address, requests).await)
}

/// Runs each contender seven times in turn, after a warm-up, and keeps its run with the median rate.
/// The failures of all seven runs count.
pub fn in_turn<const N: usize>(contenders: [&dyn Fn(f64) -> Figures; N]) -> [Figures; N] {
    const ROUNDS: usize = 7;
    for run in contenders {
        assert_eq!(run(0.5).failed, 0, "a warm-up request failed");
    }

    let rounds = [(); ROUNDS].map(|()| contenders.map(|run| run(3.0)));
    std::array::from_fn(|contender| {
        let mut runs = rounds.map(|round| round[contender]);
        runs.sort_by(|left, right| left.rate.total_cmp(&right.rate));
        let failed = runs.iter().map(|run| run.failed).sum();
        Figures { failed, ..runs[ROUNDS / 2] }
    })
}
