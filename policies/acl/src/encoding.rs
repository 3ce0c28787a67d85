//! The compact forms of numbers and texts in the rule table.

/// Writes seven bits to a byte, the lowest first (LEB128).
pub fn write_number(out: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// A text, given as its difference from the one before.
pub struct Delta<'t> {
    /// How many bytes stay at the start.
    prefix: usize,
    /// How many bytes stay at the end.
    suffix: usize,
    /// What goes between them. After an empty text, this is the whole new text.
    pub middle: &'t [u8],
}

impl<'t> Delta<'t> {
    pub fn between(old: &str, new: &'t str) -> Self {
        let old = old.as_bytes();
        let new = new.as_bytes();
        let prefix = count_equal(old.iter(), new.iter());
        let suffix = count_equal(old[prefix..].iter().rev(), new[prefix..].iter().rev());
        Self { prefix, suffix, middle: &new[prefix..new.len() - suffix] }
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        write_number(out, self.prefix);
        write_number(out, self.suffix);
        write_number(out, self.middle.len());
        out.extend_from_slice(self.middle);
    }

    /// Turns the text before into this one.
    pub fn apply(&self, text: &mut Vec<u8>) {
        let replaced = self.prefix..text.len() - self.suffix;
        if replaced.len() == self.middle.len() {
            for (old, new) in text[replaced].iter_mut().zip(self.middle) {
                *old = *new;
            }
        } else {
            text.splice(replaced, self.middle.iter().copied());
        }
    }
}

fn count_equal<'b>(left: impl Iterator<Item = &'b u8>, right: impl Iterator<Item = &'b u8>) -> usize {
    left.zip(right).take_while(|(left, right)| left == right).count()
}

/// Reads numbers and deltas in the order that they were written.
pub struct Cursor<'t> {
    rest: &'t [u8],
}

impl<'t> Cursor<'t> {
    pub fn new(bytes: &'t [u8]) -> Self {
        Self { rest: bytes }
    }

    pub fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn read_number(&mut self) -> usize {
        let mut number = 0;
        let mut shift = 0;
        while let Some(&byte) = self.rest.split_off_first() {
            number |= usize::from(byte & 0x7f) << shift;
            shift += 7;
            if byte < 0x80 {
                break;
            }
        }
        number
    }

    pub fn read_delta(&mut self) -> Delta<'t> {
        let prefix = self.read_number();
        let suffix = self.read_number();
        let length = self.read_number();
        let (middle, rest) = self.rest.split_at(length);
        self.rest = rest;
        Delta { prefix, suffix, middle }
    }
}
