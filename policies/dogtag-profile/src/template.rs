//! Parameters in which `$request.NAME$` stands for something about the request.

use std::borrow::Cow;

use kennel_guest::*;

use crate::{cfg::Value, inputs::Inputs, work::first_in_der};

#[derive(Clone, PartialEq)]
pub enum Source {
    Input(String),
    /// An attribute type of the CSR's subject.
    CsrSubject(&'static str),
    User,
    EntryDn,
    /// What the authenticator's dnpattern gives.
    PatternSubject,
    Attribute {
        name: String,
        index: usize,
    },
    Profile,
    Address,
    /// No request has it.
    Nothing,
}

#[derive(Clone)]
pub struct Variable {
    /// As it is written, without the dollar signs.
    pub name: String,
    pub source: Source,
}

#[derive(Clone)]
pub enum Piece {
    Text(String),
    Variable(Variable),
}

#[derive(Clone)]
pub struct Template(pub Vec<Piece>);

impl Variable {
    /// For the variables that stand for a whole DN.
    pub fn name_in<'a>(&self, request: &'a ProfileRequest) -> Option<&'a Name> {
        let name = match self.source {
            Source::EntryDn => &request.context.entry.dn,
            Source::PatternSubject => request.subject.as_ref()?,
            _ => return None,
        };
        (!name.rdns.is_empty()).then_some(name)
    }

    fn value<'a>(&self, request: &'a ProfileRequest) -> Option<Cow<'a, str>> {
        let context = &request.context;
        let text = match &self.source {
            Source::Input(name) => request.input(name)?,
            Source::CsrSubject(kind) => first_in_der(&request.csr.subject, kind).unwrap_or_default(),
            Source::User if context.caller.user.is_empty() => return None,
            Source::User => &context.caller.user,
            Source::EntryDn | Source::PatternSubject => return Some(self.name_in(request)?.to_string().into()),
            Source::Attribute { name, index } => context.entry.texts(name).nth(*index)?,
            Source::Profile => &request.profile,
            Source::Address => context.caller.address.as_deref()?,
            Source::Nothing => return None,
        };
        Some(text.into())
    }

    /// Dogtag leaves a variable that has no value as text, which then ends up in the certificate.
    pub fn require<'a>(&self, request: &'a ProfileRequest) -> Result<Cow<'a, str>, String> {
        self.value(request).ok_or_else(|| self.has_no_value())
    }

    pub fn has_no_value(&self) -> String {
        match &self.source {
            Source::Input(name) => format!("the input `{name}` is not filled in"),
            _ => format!("`${}$` has no value for this request", self.name),
        }
    }
}

impl Template {
    pub fn constant(text: &str) -> Self {
        Self(vec![Piece::Text(text.into())])
    }

    /// `resolve` says what the name between two dollar signs stands for.
    pub fn parse(value: &Value, mut resolve: impl FnMut(&str) -> Result<Source, String>) -> Result<Self, Diagnostic> {
        let problem = |message| {
            let help =
                "a variable is written `$request.NAME$`; in a template of FreeIPA's, the installer fills in the rest";
            value.problem(message).help(help)
        };
        let mut pieces = Vec::new();
        let mut rest = value.text.as_str();
        while let Some((before, after)) = rest.split_once('$') {
            let (name, after) = after.split_once('$').ok_or_else(|| problem("a `$` has no partner".into()))?;
            if !before.is_empty() {
                pieces.push(Piece::Text(before.into()));
            }
            pieces.push(Piece::Variable(Variable { name: name.into(), source: resolve(name).map_err(problem)? }));
            rest = after;
        }
        if !rest.is_empty() {
            pieces.push(Piece::Text(rest.into()));
        }
        Ok(Self(pieces))
    }

    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.0.iter().filter_map(|piece| match piece {
            Piece::Text(_) => None,
            Piece::Variable(variable) => Some(variable),
        })
    }

    /// Its text, if it has no variable.
    pub fn as_constant(&self) -> Option<&str> {
        match &self.0[..] {
            [] => Some(""),
            [Piece::Text(text)] => Some(text),
            _ => None,
        }
    }

    /// In one pass, so that nothing in a value is taken for a variable.
    pub fn fill(&self, request: &ProfileRequest) -> Result<String, String> {
        let mut filled = String::new();
        for piece in &self.0 {
            match piece {
                Piece::Text(text) => filled += text,
                Piece::Variable(variable) => filled += &variable.require(request)?,
            }
        }
        Ok(filled)
    }
}

/// Reads templates, and notes what they need.
pub struct Variables<'a, 'text> {
    inputs: &'a Inputs,
    pub setup: &'a mut Setup<'text>,
    pub reads_pattern_subject: bool,
    /// A name is made from something that the requester chooses.
    pub reads_request: bool,
}

impl<'a, 'text> Variables<'a, 'text> {
    pub fn new(inputs: &'a Inputs, setup: &'a mut Setup<'text>) -> Self {
        Self { inputs, setup, reads_pattern_subject: false, reads_request: false }
    }

    pub fn template(&mut self, value: &Value) -> Result<Template, Diagnostic> {
        let template = Template::parse(value, |name| self.source_of(name))?;
        for variable in template.variables() {
            match &variable.source {
                Source::Attribute { name, .. } => self.setup.reads([name]),
                Source::PatternSubject => self.reads_pattern_subject = true,
                Source::Nothing => {
                    let message = format!("`${}$` never has a value, so this gives nothing", variable.name);
                    self.setup.warn(value.problem(message));
                }
                _ => {}
            }
        }
        Ok(template)
    }

    pub fn name_template(&mut self, value: &Value) -> Result<Template, Diagnostic> {
        let template = self.template(value)?;
        let is_chosen = |variable: &Variable| matches!(variable.source, Source::Input(_) | Source::CsrSubject(_));
        self.reads_request |= template.variables().any(is_chosen);
        Ok(template)
    }

    fn source_of(&self, written: &str) -> Result<Source, String> {
        let (set, name) = written.split_once('.').ok_or_else(|| format!("`${written}$` is not a variable"))?;
        if set != "request" {
            return Ok(Source::Nothing);
        }
        // These come first, so that no input can pass itself off as something that the host vouches for.
        if let Some(name) = text::strip_prefix_ignore_case(name, "auth_token.") {
            return Ok(token_source(name));
        }
        Ok(match name.to_ascii_lowercase().as_str() {
            "req_subject_name.cn" => Source::CsrSubject("CN"),
            "req_subject_name.uid" => Source::CsrSubject("UID"),
            "profileid" => Source::Profile,
            "profileremoteaddr" | "profileremotehost" => Source::Address,
            _ => self.inputs.field(name).map_or(Source::Nothing, |field| Source::Input(field.name.clone())),
        })
    }
}

fn token_source(name: &str) -> Source {
    match name.to_ascii_lowercase().as_str() {
        "uid" | "userid" => Source::User,
        "userdn" => Source::EntryDn,
        "tokencertsubject" => Source::PatternSubject,
        _ => indexed_attribute(name).unwrap_or(Source::Nothing),
    }
}

/// Reads `mail[0]`.
fn indexed_attribute(written: &str) -> Option<Source> {
    let (name, index) = written.strip_suffix(']')?.split_once('[')?;
    Some(Source::Attribute { name: name.into(), index: index.parse().ok()? })
}
