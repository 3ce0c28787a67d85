//! A DN with variables. It is taken apart before they are filled in, so a value stays one value whatever it holds.

use std::{iter::Peekable, mem};

use kennel_guest::*;

use crate::template::{Piece, Source, Template, Variable};

pub struct DnTemplate(Vec<Rdn>);

enum Rdn {
    Parts(Vec<Part>),
    /// A variable that stands for a whole DN.
    Dn(Variable),
}

struct Part {
    kind: String,
    value: Template,
}

enum Token {
    Byte(u8),
    Variable(Variable),
}

impl DnTemplate {
    /// An error is a phrase that follows the name of what was read.
    pub fn parse(template: &Template) -> Result<Self, String> {
        if let [Piece::Variable(whole)] = &template.0[..] {
            return Ok(Self(vec![Rdn::Dn(whole.clone())]));
        }
        let mut tokens = Vec::new();
        for piece in &template.0 {
            match piece {
                Piece::Text(text) => tokens.extend(text.bytes().map(Token::Byte)),
                Piece::Variable(variable) => tokens.push(Token::Variable(variable.clone())),
            }
        }
        Parser(tokens.into_iter().peekable()).rdns().map(Self).map_err(|why| format!("is not a DN: {why}"))
    }

    /// For text in which a dollar sign means nothing.
    pub fn parse_plain(text: &str) -> Result<Name, String> {
        Self::parse(&Template::constant(text))?.build(None)
    }

    pub fn fill(&self, request: &ProfileRequest) -> Result<Name, String> {
        self.build(Some(request))
    }

    fn build(&self, request: Option<&ProfileRequest>) -> Result<Name, String> {
        let request = || request.ok_or("has a variable");
        let mut name = Name::new();
        for rdn in &self.0 {
            match rdn {
                Rdn::Dn(variable) => name.rdns.extend(whole_dn(variable, request()?)?.rdns),
                Rdn::Parts(parts) => {
                    let mut filled = Vec::new();
                    for Part { kind, value } in parts {
                        let value = match value.as_constant() {
                            Some(text) => text.into(),
                            None => value.fill(request()?)?,
                        };
                        filled.push(NamePart::new(kind, value));
                    }
                    name.rdns.push(filled);
                }
            }
        }
        Ok(name)
    }
}

fn whole_dn(variable: &Variable, request: &ProfileRequest) -> Result<Name, String> {
    match variable.name_in(request) {
        Some(name) => Ok(name.clone()),
        None => {
            DnTemplate::parse_plain(&variable.require(request)?).map_err(|why| format!("`${}$` {why}", variable.name))
        }
    }
}

struct Parser(Peekable<std::vec::IntoIter<Token>>);

impl Parser {
    fn take_if(&mut self, is_wanted: impl Fn(u8) -> bool) -> Option<u8> {
        match self.0.next_if(|token| matches!(token, Token::Byte(byte) if is_wanted(*byte)))? {
            Token::Byte(byte) => Some(byte),
            Token::Variable(_) => None,
        }
    }

    fn take(&mut self, wanted: u8) -> bool {
        self.take_if(|byte| byte == wanted).is_some()
    }

    fn skip_blanks(&mut self) {
        while self.take(b' ') {}
    }

    fn rdns(&mut self) -> Result<Vec<Rdn>, String> {
        let mut rdns = Vec::new();
        self.skip_blanks();
        while self.0.peek().is_some() {
            if !rdns.is_empty() && !self.take(b',') && !self.take(b';') {
                return Err("a comma is missing".into());
            }
            rdns.push(self.rdn()?);
            self.skip_blanks();
        }
        Ok(rdns)
    }

    fn rdn(&mut self) -> Result<Rdn, String> {
        self.skip_blanks();
        if let Some(Token::Variable(variable)) = self.0.next_if(|token| matches!(token, Token::Variable(_))) {
            if !matches!(variable.source, Source::EntryDn | Source::PatternSubject) {
                return Err(format!("`${}$` needs an attribute type before it, such as `CN=`", variable.name));
            }
            return Ok(Rdn::Dn(variable));
        }
        let mut parts = vec![self.part()?];
        while self.take(b'+') {
            parts.push(self.part()?);
        }
        Ok(Rdn::Parts(parts))
    }

    fn part(&mut self) -> Result<Part, String> {
        let mut kind = Vec::new();
        while let Some(byte) = self.take_if(|byte| !b"=,+;".contains(&byte)) {
            kind.push(byte);
        }
        let kind = String::from_utf8_lossy(&kind).trim().to_owned();
        if !self.take(b'=') {
            return Err(format!("`{kind}` is not of the form `TYPE=value`"));
        }
        if names::attribute_oid(&kind).is_none() {
            return Err(format!("`{kind}` is not an attribute type or an OID"));
        }
        self.skip_blanks();
        let value = self.value()?;
        self.skip_blanks();
        Ok(Part { kind, value })
    }

    fn value(&mut self) -> Result<Template, String> {
        let is_quoted = self.take(b'"');
        let ends = |byte: u8| if is_quoted { byte == b'"' } else { b",+;".contains(&byte) };
        let mut pieces = Vec::new();
        let mut text = Vec::new();
        // Blanks at the end count only if they are escaped or in quotes.
        let mut significant = 0;
        while let Some(token) = self.0.next_if(|token| !matches!(token, Token::Byte(byte) if ends(*byte))) {
            match token {
                Token::Variable(variable) => {
                    push_text(&mut pieces, mem::take(&mut text))?;
                    pieces.push(Piece::Variable(variable));
                }
                Token::Byte(b' ') if !is_quoted => {
                    text.push(b' ');
                    continue;
                }
                Token::Byte(b'\\') => text.push(self.escaped()?),
                Token::Byte(byte) => text.push(byte),
            }
            significant = text.len();
        }
        if is_quoted && !self.take(b'"') {
            return Err("a quote is never closed".into());
        }
        text.truncate(significant);
        push_text(&mut pieces, text)?;
        Ok(Template(pieces))
    }

    fn escaped(&mut self) -> Result<u8, String> {
        let first = self.take_if(|_| true).ok_or("nothing follows a backslash")?;
        if !first.is_ascii_hexdigit() {
            return Ok(first);
        }
        let second = self.take_if(|_| true).unwrap_or_default();
        text::hex_byte(&[first, second])
            .ok_or_else(|| "a backslash is followed by one hexadecimal digit, not two".into())
    }
}

fn push_text(pieces: &mut Vec<Piece>, bytes: Vec<u8>) -> Result<(), String> {
    if !bytes.is_empty() {
        pieces.push(Piece::Text(String::from_utf8(bytes).map_err(|_| "its escapes are not UTF-8")?));
    }
    Ok(())
}
