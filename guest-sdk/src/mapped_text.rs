//! Text that remembers where in the configuration it came from.

use std::{borrow::Cow, ops::Range};

use crate::text::range_of;

/// Text that was put together from parts of a source, and that can trace any slice of itself back to the source.
///
/// Use it when lines are joined or escapes resolved before parsing, so that diagnostics still point at what the
/// operator wrote. Pass the result of [`locate`](Self::locate) to [`Setup::problem_at`](crate::Setup::problem_at).
///
/// ```
/// use kennel_guest::text::MappedText;
///
/// let source = "red,\n    gren";
/// let mut joined = MappedText::new("red,", 0);
/// joined.push_str("gren", 9);
///
/// let (_, second) = joined.as_str().split_once(',').unwrap();
/// let place = joined.locate(second).unwrap();
/// assert_eq!(&source[place], "gren");
/// ```
#[derive(Clone, Debug)]
pub struct MappedText<'t> {
    text: Cow<'t, str>,
    /// These are in the order of the text. Each holds until the next.
    origins: Vec<Origin>,
}

/// A point from which the text and the source run side by side.
#[derive(Clone, Copy, Debug)]
struct Origin {
    in_text: usize,
    in_source: usize,
}

impl Origin {
    fn source_offset(self, in_text: usize) -> usize {
        self.in_source + (in_text - self.in_text)
    }
}

impl<'t> MappedText<'t> {
    /// Starts with text that stands at byte `offset` of the source. It is not copied until it is changed.
    pub fn new(text: &'t str, offset: usize) -> Self {
        Self { text: text.into(), origins: vec![Origin { in_text: 0, in_source: offset }] }
    }

    /// Text that cannot be traced to the source, such as a value decoded from base64.
    pub fn unmapped(text: String) -> Self {
        Self { text: text.into(), origins: Vec::new() }
    }

    /// The text so far.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Appends text that stands at byte `offset` of the source.
    pub fn push_str(&mut self, text: &str, offset: usize) {
        self.continue_at(offset);
        self.text.to_mut().push_str(text);
    }

    /// Appends a character that the bytes in `source` stand for, such as an escape or a line break.
    ///
    /// ```
    /// use kennel_guest::text::MappedText;
    ///
    /// // The source is `a\u00e9`.
    /// let mut value = MappedText::new("a", 0);
    /// value.push_char('é', 1..7);
    /// assert_eq!(value.locate(&value.as_str()[1..]), Some(1..7));
    /// ```
    pub fn push_char(&mut self, character: char, source: Range<usize>) {
        self.continue_at(source.start);
        self.text.to_mut().push(character);
        self.continue_at(source.end);
    }

    /// Appends a character that is not in the source, such as a space between two joined lines.
    pub fn push_separator(&mut self, separator: char) {
        self.text.to_mut().push(separator);
    }

    /// Removes the first `length` bytes. The rest keeps its place in the source.
    ///
    /// # Panics
    ///
    /// Panics if `length` is past the end or inside a character.
    pub fn remove_prefix(&mut self, length: usize) {
        self.text.to_mut().drain(..length);
        for origin in &mut self.origins {
            origin.in_source += length.saturating_sub(origin.in_text);
            origin.in_text = origin.in_text.saturating_sub(length);
        }
    }

    /// The bytes of the source that `piece` came from. It is `None` if `piece` is not a slice of
    /// [`as_str`](Self::as_str), or is [`unmapped`](Self::unmapped).
    pub fn locate(&self, piece: &str) -> Option<Range<usize>> {
        let range = range_of(&self.text, piece)?;
        let start = self.source_offset(range.start)?;
        let end = self.source_offset(range.end)?;
        Some(start..end)
    }

    fn source_offset(&self, in_text: usize) -> Option<usize> {
        let count = self.origins.partition_point(|origin| origin.in_text <= in_text);
        let origin = self.origins[..count].last()?;
        Some(origin.source_offset(in_text))
    }

    /// Records that whatever is appended next stands at `in_source`.
    fn continue_at(&mut self, in_source: usize) {
        let in_text = self.text.len();
        let is_contiguous = self.origins.last().is_some_and(|last| last.source_offset(in_text) == in_source);
        if !is_contiguous {
            self.origins.push(Origin { in_text, in_source });
        }
    }
}
