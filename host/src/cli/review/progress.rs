//! A bar on standard error, if that is a terminal.

use std::io::IsTerminal;

const WIDTH: usize = 30;
const CLEAR_LINE: &str = "\r\x1b[K";

pub struct ProgressBar {
    is_shown: bool,
}

impl ProgressBar {
    pub fn new() -> Self {
        Self { is_shown: std::io::stderr().is_terminal() }
    }

    pub fn show(&self, done: u64, total: Option<u64>) {
        if !self.is_shown {
            return;
        }
        match total {
            Some(total) => {
                let filled = "#".repeat((done * WIDTH as u64 / total.max(1)) as usize);
                eprint!("{CLEAR_LINE}[{filled:WIDTH$}] {done} of {total}");
            }
            None => eprint!("{CLEAR_LINE}{done} so far"),
        }
    }
}

impl Drop for ProgressBar {
    fn drop(&mut self) {
        if self.is_shown {
            eprint!("{CLEAR_LINE}");
        }
    }
}
