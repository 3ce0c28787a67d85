//! Results on standard output.

use std::{io::Write, path::Path};

use anyhow::Result;

use crate::base::{
    files::{self, Access},
    text,
};

/// Like `println!`, but a closed pipe is an error, and no one's text can steer the terminal.
macro_rules! say {
    ($($line:tt)*) => { $crate::cli::output::raw(($crate::cli::output::tame(&format!($($line)*)) + "\n").as_bytes()) };
}
pub(super) use say;

pub fn tame(lines: &str) -> String {
    lines
        .split('\n')
        .map(|line| line.split('\t').map(text::printable).collect::<Vec<_>>().join("\t"))
        .collect::<Vec<_>>()
        .join("\n")
}

pub fn raw(bytes: &[u8]) -> Result<()> {
    let mut out = std::io::stdout().lock();
    Ok(out.write_all(bytes).and_then(|()| out.flush())?)
}

pub fn to_file_or_stdout(path: Option<&Path>, content: impl AsRef<[u8]>) -> Result<()> {
    path.map_or_else(|| raw(content.as_ref()), |path| files::write(path, &content, Access::Public))
}

pub fn table<const N: usize>(heads: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> Result<()> {
    let rows: Vec<_> = std::iter::once(heads.map(str::to_uppercase))
        .chain(rows.into_iter().map(|row| row.map(|cell| text::printable(&cell).into())))
        .collect();
    if rows.len() == 1 {
        eprintln!("There are none.");
        return Ok(());
    }
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(60));
    rows.iter().try_for_each(|row| {
        say!(
            "{}",
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect::<String>().trim_end()
        )
    })
}
