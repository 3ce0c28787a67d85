//! Reads a directory server's export one entry at a time, without what the server has removed.

use std::{
    io::{self, BufRead, Read},
    mem,
};

use super::{
    Entry,
    ldif::{SyntaxError, decode_value, split_line},
};
use crate::base::{limits, text, text_stream::TextStream};

/// 389 Directory Server marks with these the values that it keeps only for replication.
const REMOVED_OPTIONS: [&str; 2] = ["deleted", "deletedattribute"];
const REMOVED_CLASS: &str = "nsTombstone";

pub struct ExportedEntry {
    /// It has only the wanted attributes, each with no options. Its DN has not been checked.
    pub entry: Entry,
    /// Where it starts, from 1.
    pub line: usize,
    /// The first value that could not be read, and so is not in the entry.
    pub damage: Option<DamagedValue>,
    /// The file ends with it, and no blank line shows that it is whole.
    pub is_unterminated: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("its {attribute} on line {line} cannot be read: {cause}")]
pub struct DamagedValue {
    attribute: String,
    line: usize,
    cause: SyntaxError,
}

#[derive(Debug, thiserror::Error)]
#[error("{line}: {cause}")]
pub struct StreamError {
    line: usize,
    cause: StreamProblem,
}

#[derive(Debug, thiserror::Error)]
enum StreamProblem {
    #[error(transparent)]
    Syntax(#[from] SyntaxError),
    #[error("the export is cut short: it ends in the middle of this value; if it is whole, end it with a blank line")]
    CutShort,
    #[error("the export is cut short: ldapsearch's closing `result:` line is missing")]
    NoResult,
    #[error("the export is cut short: the search ended with {0}")]
    SearchFailed(String),
    #[error("this value is larger than the limit of {}", limits::LDIF_VALUE)]
    TooLarge,
    #[error("this is not text; if the file is compressed, unpack it first")]
    NotText,
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub struct LdifStream<R> {
    text: TextStream<R>,
    wanted: &'static [&'static str],
    lines_read: usize,
    /// A line with its continuation lines, and the number of its first.
    unfolded: Vec<u8>,
    unfolded_at: usize,
    current: Option<ExportedEntry>,
    is_after_blank: bool,
    /// Without `-L`, ldapsearch prints each referral and each result as if it were an entry with no DN.
    is_outside_entry: bool,
    /// It is ldapsearch's usual output, which ends with a result.
    ends_with_result: bool,
    /// The length at which lines are folded, and that of the last line.
    fold_width: Option<usize>,
    last_width: usize,
}

impl<R: Read> LdifStream<R> {
    pub fn new(source: R, wanted: &'static [&'static str]) -> Self {
        Self {
            text: TextStream::new(source),
            wanted,
            lines_read: 0,
            unfolded: Vec::new(),
            unfolded_at: 0,
            current: None,
            is_after_blank: true,
            is_outside_entry: false,
            ends_with_result: false,
            fold_width: None,
            last_width: 0,
        }
    }

    pub fn bytes_read(&self) -> u64 {
        self.text.bytes_read()
    }

    pub fn next_entry(&mut self) -> Result<Option<ExportedEntry>, StreamError> {
        loop {
            match self.read_entry() {
                Ok(Some(exported)) if exported.entry.has_class(REMOVED_CLASS) => {}
                Ok(exported) => return Ok(exported),
                Err(cause @ (StreamProblem::CutShort | StreamProblem::NoResult)) => {
                    return Err(StreamError { line: self.lines_read, cause });
                }
                Err(cause) => return Err(StreamError { line: self.unfolded_at, cause }),
            }
        }
    }

    /// A blank line does not end an entry; the next `dn` does. So a double-spaced file can still be read.
    fn read_entry(&mut self) -> Result<Option<ExportedEntry>, StreamProblem> {
        while self.unfold()? {
            let bytes = mem::take(&mut self.unfolded);
            let finished = match str::from_utf8(&bytes) {
                Ok(line) => self.take_line(line.trim())?,
                Err(_) => self.take_line(text::decode_utf8_or_latin1(&bytes).trim())?,
            };
            self.unfolded = bytes;
            if finished.is_some() {
                return Ok(finished);
            }
        }
        if self.ends_with_result && !self.is_outside_entry {
            return Err(StreamProblem::NoResult);
        }
        let is_unterminated = !self.is_after_blank && !self.is_outside_entry;
        if is_unterminated && self.fold_width == Some(self.last_width) {
            return Err(StreamProblem::CutShort);
        }
        Ok(self.current.take().map(|last| ExportedEntry { is_unterminated, ..last }))
    }

    /// Returns false at the end of the text.
    fn unfold(&mut self) -> Result<bool, StreamProblem> {
        self.unfolded.clear();
        self.unfolded_at = self.lines_read + 1;
        if self.text.fill_buf()?.is_empty() {
            return Ok(false);
        }
        self.append_line()?;
        while !self.unfolded.trim_ascii().is_empty() && self.text.fill_buf()?.first() == Some(&b' ') {
            self.fold_width = Some(self.last_width);
            self.text.consume(1);
            self.append_line()?;
            self.last_width += 1;
        }
        Ok(true)
    }

    fn append_line(&mut self) -> Result<(), StreamProblem> {
        self.lines_read += 1;
        let room = limits::LDIF_VALUE.0.saturating_sub(self.unfolded.len());
        let length = self.text.by_ref().take(room as u64).read_until(b'\n', &mut self.unfolded)?;
        self.last_width = length;
        if self.lines_read == 1 && self.unfolded.contains(&0) {
            return Err(StreamProblem::NotText);
        }
        if self.unfolded.pop_if(|last| *last == b'\n').is_some() || self.unfolded.trim_ascii().is_empty() {
            return Ok(());
        }
        Err(if length == room { StreamProblem::TooLarge } else { StreamProblem::CutShort })
    }

    /// Returns the entry that the line ends, if it ends one.
    fn take_line(&mut self, line: &str) -> Result<Option<ExportedEntry>, StreamProblem> {
        if line.is_empty() || line.starts_with('#') {
            self.is_outside_entry |= line == "# search reference";
            self.ends_with_result |= line == "# extended LDIF";
            self.is_after_blank |= line.is_empty();
            return Ok(None);
        }
        let was_after_blank = mem::replace(&mut self.is_after_blank, false);
        let (description, written) = split_line(line)?;
        if description.eq_ignore_ascii_case("dn") {
            self.is_outside_entry = false;
            let entry = Entry::new(text::decode_utf8_or_latin1(&decode_value(written)?));
            let new = ExportedEntry { entry, line: self.unfolded_at, damage: None, is_unterminated: false };
            return Ok(self.current.replace(new));
        }

        self.is_outside_entry |= was_after_blank && description.eq_ignore_ascii_case("search");
        if self.is_outside_entry {
            let result = written.trim();
            if description.eq_ignore_ascii_case("result") && result.split(' ').next() != Some("0") {
                return Err(StreamProblem::SearchFailed(text::shortened(result, 100)));
            }
        } else {
            self.add_value(description, written)?;
        }
        Ok(None)
    }

    fn add_value(&mut self, description: &str, written: &str) -> Result<(), SyntaxError> {
        let Some(exported) = &mut self.current else {
            return if description.eq_ignore_ascii_case("version") { Ok(()) } else { Err(SyntaxError::NoDn) };
        };
        if description.eq_ignore_ascii_case("changetype") && !written.trim().eq_ignore_ascii_case("add") {
            return Err(SyntaxError::ChangeRecord);
        }
        let mut parts = description.split(';');
        let name = parts.next().unwrap_or_default();
        let Some(name) = self.wanted.iter().find(|wanted| wanted.eq_ignore_ascii_case(name)) else { return Ok(()) };
        if parts.any(|option| REMOVED_OPTIONS.iter().any(|removed| removed.eq_ignore_ascii_case(option))) {
            return Ok(());
        }
        match decode_value(written) {
            Ok(value) => exported.entry.values_mut(name).push(value),
            Err(cause) => {
                exported.damage.get_or_insert(DamagedValue {
                    attribute: name.to_string(),
                    line: self.unfolded_at,
                    cause,
                });
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Vec<ExportedEntry>, String> {
        let mut stream = LdifStream::new(text.as_bytes(), &["objectClass", "cn"]);
        std::iter::from_fn(|| stream.next_entry().transpose()).collect::<Result<_, _>>().map_err(|it| it.to_string())
    }

    #[test]
    fn what_the_server_has_removed_does_not_come_back() {
        let text = "version: 1\n\n# entry-id: 1\ndn: cn=a\nC\n N;vucsn-1: k\n ept\ncn;vdcsn-2;deleted: gone\nsn: other\n\n\
                    dn: cn=b\nobjectclass: nsTombstone\ncn: b\n\n";
        let entries = read(text).unwrap();
        assert_eq!(entries.len(), 1);
        assert_eq!(entries[0].entry, Entry::new("cn=a").with("cn", ["kept"]));
        assert_eq!(entries[0].line, 4);
    }

    #[test]
    fn an_export_that_is_cut_short_is_named_by_line() {
        let error = |text| read(text).err().unwrap();
        assert!(error("dn: cn=a\ncn: a\n b").starts_with("3: the export is cut short"));
        assert!(error("dn: cn=a\ncn: aaaa\n bbbbbbb\n").starts_with("3: the export is cut short"));
        assert!(error("# extended LDIF\n\ndn: cn=a\n\n").contains("`result:` line is missing"));
        let failed = "dn: cn=a\n\n# search result\nsearch: 2\nresult: 4 Size limit exceeded\n";
        assert_eq!(error(failed), "5: the export is cut short: the search ended with 4 Size limit exceeded");
        assert!(read("dn: cn=a\ncn: a\n").unwrap()[0].is_unterminated);
        assert!(!read("dn: cn=a\ncn: a\n\nsearch: 2\nresult: 0 Success\n").unwrap()[0].is_unterminated);
    }
}
