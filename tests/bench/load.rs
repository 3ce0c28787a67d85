//! A closed-loop load generator on one thread, which costs every server the same.

use std::time::{Duration, Instant};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

pub const CONNECTIONS: usize = 32;

#[derive(Clone, Copy)]
pub struct Figures {
    pub rate: f64,
    /// In milliseconds.
    pub p99: f64,
    pub worst: f64,
    pub failed: usize,
}

impl std::fmt::Display for Figures {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:.0}/s, p99 {:.1} ms", self.rate, self.p99)
    }
}

pub fn request(method: &str, path: &str, headers: &str, body: &[u8]) -> Vec<u8> {
    [
        format!("{method} {path} HTTP/1.1\r\nHost: localhost\r\n{headers}Content-Length: {}\r\n\r\n", body.len())
            .as_bytes(),
        body,
    ]
    .concat()
}

/// Repeats an operation on each of several states. It says whether it succeeded.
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
            samples.push((began.elapsed(), succeeded));
        }
        samples
    };
    let mut samples = runtime.block_on(futures_util::future::join_all((0..clients).map(client))).concat();
    let elapsed = start.elapsed().as_secs_f64();
    let failed = samples.iter().filter(|(_, succeeded)| !succeeded).count();
    samples.sort();
    let at = |position: usize| samples[position].0.as_secs_f64() * 1e3;
    Figures {
        rate: (samples.len() - failed) as f64 / elapsed,
        p99: at(samples.len() * 99 / 100),
        worst: at(samples.len() - 1),
        failed,
    }
}

/// Reads one reply, by its length or its chunks. Returns its head in lower case, and its body's length.
async fn reply(stream: &mut TcpStream, buffer: &mut Vec<u8>) -> Option<(String, usize)> {
    buffer.clear();
    loop {
        Some(stream.read_buf(buffer).await.ok()?).filter(|count| *count > 0)?;
        let Some(end) = buffer.windows(4).position(|four| four == b"\r\n\r\n") else { continue };
        let head = String::from_utf8_lossy(&buffer[..end]).to_ascii_lowercase();
        let so_far = buffer.len() - end - 4;
        let length = head
            .split_once("content-length:")
            .and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<usize>().ok());
        if length.map_or(buffer.ends_with(b"\r\n0\r\n\r\n"), |length| so_far >= length) {
            return Some((head, so_far));
        }
    }
}

/// Sends the requests in turn. Success is a 2xx whose body is too long to be an OCSP error.
pub fn http(address: &str, requests: &[Vec<u8>], seconds: f64, clients: usize) -> Figures {
    let open = async |number| (None::<TcpStream>, Vec::with_capacity(1 << 14), number * requests.len() / clients);
    repeat(seconds, clients, open, async |(connection, buffer, turn)| {
        if connection.is_none() {
            *connection = TcpStream::connect(address).await.ok().inspect(|stream| stream.set_nodelay(true).unwrap());
        }
        let (Some(mut stream), request) = (connection.take(), &requests[*turn % requests.len()]) else { return false };
        *turn += 1;
        stream.write_all(request).await.ok();
        let Some((head, length)) = reply(&mut stream, buffer).await else { return false };
        *connection = (head.starts_with("http/1.1") && !head.contains("connection: close")).then_some(stream);
        head[9..].starts_with('2') && length > 100
    })
}

/// Runs each contender seven times in turn, after a warm-up, and keeps its run with the median rate.
pub fn in_turn<const N: usize>(contenders: [&dyn Fn(f64) -> Figures; N]) -> [Figures; N] {
    contenders.iter().for_each(|run| assert_eq!(run(0.5).failed, 0, "a warm-up request failed"));
    let rounds = [(); 7].map(|()| contenders.map(|run| run(3.0)));
    std::array::from_fn(|contender| {
        let mut own = rounds.map(|round| round[contender]);
        own.sort_by(|left, right| left.rate.total_cmp(&right.rate));
        Figures { failed: own.iter().map(|run| run.failed).sum(), ..own[3] }
    })
}
