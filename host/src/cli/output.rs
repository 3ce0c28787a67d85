//! Results on standard output.

use std::{io::Write, path::Path};

use anyhow::Result;

use crate::base::{
    files::{self, Access},
    text,
};

/// A longer cell is printed whole, but does not widen its column.
const WIDEST_COLUMN: usize = 60;

/// Like `println!`, but a closed pipe is an error, and no one's text can steer the terminal.
macro_rules! say {
    ($($line:tt)*) => { $crate::cli::output::print_line(&format!($($line)*)) };
}
pub(super) use say;

pub fn print_line(line: &str) -> Result<()> {
    let line = printable_lines(line) + "\n";
    raw(line.as_bytes())
}

/// Escapes control characters, except for line ends and tabs.
pub fn printable_lines(lines: &str) -> String {
    let printable_line = |line: &str| line.split('\t').map(text::printable).collect::<Vec<_>>().join("\t");
    lines.split('\n').map(printable_line).collect::<Vec<_>>().join("\n")
}

pub fn raw(bytes: &[u8]) -> Result<()> {
    let mut out = std::io::stdout().lock();
    out.write_all(bytes)?;
    Ok(out.flush()?)
}

pub fn to_file_or_stdout(path: Option<&Path>, content: impl AsRef<[u8]>) -> Result<()> {
    match path {
        Some(path) => Ok(files::write(path, &content, Access::Public)?),
        None => raw(content.as_ref()),
    }
}

pub fn list_or_none(items: &[String]) -> String {
    if items.is_empty() { "none".into() } else { items.join(", ") }
}

pub fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> Result<()> {
    let mut lines = vec![headings.map(str::to_uppercase)];
    for row in rows {
        lines.push(row.map(|cell| text::printable(&cell).into()));
    }
    if lines.len() == 1 {
        eprintln!("There are none.");
        return Ok(());
    }

    let widths: [usize; N] = std::array::from_fn(|column| {
        let widest = lines.iter().map(|line| line[column].chars().count()).max();
        widest.unwrap_or(0).min(WIDEST_COLUMN)
    });
    for line in &lines {
        let padded: String = line.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        say!("{}", padded.trim_end())?;
    }
    Ok(())
}

/// A request that was made with no login has no user.
pub fn requester(user: &str) -> &str {
    if user.is_empty() { "(no login)" } else { user }
}
