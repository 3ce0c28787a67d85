//! Other programs that run beside a test.

use std::process::Child;

use super::{Folder, eventually};

/// A child process, which is killed when this is dropped.
pub struct Process(Child);

impl Process {
    pub fn spawn(folder: &Folder, script: &str) -> Self {
        Self(folder.command(script).spawn().unwrap())
    }

    /// Returns once the command listens on `port`.
    pub fn start_server(folder: &Folder, command: &str, port: u16) -> Self {
        let process = Self::spawn(folder, &format!("exec {command} >peer-{port}.log 2>&1"));
        eventually("the peer listens", || is_in_use(port));
        process
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.0.kill().is_ok() {
            self.0.wait().ok();
        }
    }
}

fn is_in_use(port: u16) -> bool {
    let address_end = format!(":{port:04X} ");
    ["/proc/net/tcp", "/proc/net/tcp6"]
        .iter()
        .any(|table| std::fs::read_to_string(table).is_ok_and(|sockets| sockets.contains(&address_end)))
}
