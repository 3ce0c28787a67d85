//! The lines of a text that is too large to hold, however it was saved.

use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, UTF_16BE, UTF_16LE};

const CHUNK: usize = 256 << 10;

/// Reads UTF-16 as UTF-8, drops a byte order mark, and ends each line in LF. Any other byte is passed on.
pub struct TextStream<R> {
    source: R,
    utf16: Option<Decoder>,
    chunk: Vec<u8>,
    position: usize,
    follows_cr: bool,
    bytes_read: u64,
}

impl<R: Read> TextStream<R> {
    pub fn new(source: R) -> Self {
        Self { source, utf16: None, chunk: Vec::new(), position: 0, follows_cr: false, bytes_read: 0 }
    }

    /// How many bytes of the source have been read.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read
    }

    /// Returns false at the end of the source.
    fn read_chunk(&mut self) -> io::Result<bool> {
        self.chunk.clear();
        self.position = 0;
        let length = self.source.by_ref().take(CHUNK as u64).read_to_end(&mut self.chunk)?;
        if self.bytes_read == 0 {
            self.detect_encoding();
        }
        self.bytes_read += length as u64;

        if let Some(decoder) = &mut self.utf16 {
            let mut text = String::with_capacity(2 * CHUNK);
            let _ = decoder.decode_to_string(&self.chunk, &mut text, false);
            self.chunk = text.into_bytes();
        }
        if self.follows_cr || self.chunk.contains(&b'\r') {
            self.unify_line_ends();
        }
        Ok(length > 0)
    }

    fn detect_encoding(&mut self) {
        match self.chunk[..] {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => self.utf16 = Some(UTF_16LE.new_decoder()),
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => self.utf16 = Some(UTF_16BE.new_decoder()),
            [0xef, 0xbb, 0xbf, ..] => self.chunk = self.chunk.split_off(3),
            _ => {}
        }
    }

    fn unify_line_ends(&mut self) {
        let follows_cr = &mut self.follows_cr;
        self.chunk.retain_mut(|byte| {
            let ends_crlf = *follows_cr && *byte == b'\n';
            *follows_cr = *byte == b'\r';
            if *follows_cr {
                *byte = b'\n';
            }
            !ends_crlf
        });
    }
}

impl<R: Read> Read for TextStream<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl<R: Read> BufRead for TextStream<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.position == self.chunk.len() && self.read_chunk()? {}
        Ok(&self.chunk[self.position..])
    }

    fn consume(&mut self, length: usize) {
        self.position += length;
    }
}

#[test]
fn every_way_of_saving_gives_the_same_lines_across_chunks() {
    // One of these lengths puts a CRLF, and a pair of surrogates, across the end of a chunk.
    for padding in 0..8 {
        let text = "a".repeat(padding + 1) + &"é🐕\n".repeat(CHUNK / 4);
        let windows = text.replace('\n', "\r\n");
        let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let marked = [[b"\xef\xbb\xbf", windows.as_bytes()].concat(), [b"\xff\xfe", &little[..]].concat()];
        for saved in marked.into_iter().chain([big, little, text.replace('\n', "\r").into_bytes()]) {
            assert!(io::read_to_string(TextStream::new(&saved[..])).unwrap() == text);
        }
    }
}
