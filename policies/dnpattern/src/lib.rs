//! Forms a subject name from a pattern such as `CN=$attr.cn, O=$dn.o, C=US`.

mod parse;
#[cfg(test)]
mod tests;

use kennel_guest::*;

/// An empty pattern stands for the entry's DN.
struct Pattern {
    rdns: Vec<Vec<Term>>,
}

/// Indexes count from 0 here, and from 1 in the pattern.
enum Term {
    Part { kind: String, source: Source },
    WholeRdn { index: usize },
}

enum Source {
    Constant(String),
    Attribute { name: String, index: usize },
    Dn { kind: String, index: usize },
}

impl Configure for Pattern {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Forms the subject from the directory entry, by a Dogtag dnpattern");
        Ok(parse::pattern(setup))
    }
}

impl SubjectPolicy for Pattern {
    fn subject(&self, request: &Request) -> Result<Name, Refusal> {
        let entry = &request.context.entry;
        let name = if self.rdns.is_empty() { entry.dn.clone() } else { self.fill_in(entry)? };
        if name.rdns.is_empty() {
            let reason = "the directory entry has none of the values that the pattern names";
            return Err(Refusal::new("empty_subject", reason));
        }
        Ok(name)
    }
}

impl Pattern {
    /// Terms that the entry has no value for are left out, and so are RDNs that end up empty.
    fn fill_in(&self, entry: &Entry) -> Result<Name, Refusal> {
        let mut name = Name::new();
        for terms in &self.rdns {
            let mut rdn = Vec::new();
            for term in terms {
                term.append_to(&mut rdn, entry)?;
            }
            if !rdn.is_empty() {
                name.rdns.push(rdn);
            }
        }
        Ok(name)
    }
}

impl Term {
    fn append_to(&self, rdn: &mut Vec<NamePart>, entry: &Entry) -> Result<(), Refusal> {
        match self {
            Self::WholeRdn { index } => {
                if let Some(parts) = entry.dn.rdns.get(*index) {
                    rdn.extend_from_slice(parts);
                }
            }
            Self::Part { kind, source } => {
                if let Some(value) = source.value(entry)?
                    && !value.is_empty()
                {
                    rdn.push(NamePart::new(kind, value));
                }
            }
        }
        Ok(())
    }
}

impl Source {
    fn value<'a>(&'a self, entry: &'a Entry) -> Result<Option<&'a str>, Refusal> {
        match self {
            Self::Constant(text) => Ok(Some(text)),
            Self::Dn { kind, index } => Ok(entry.dn.values(kind).nth(*index)),
            Self::Attribute { name, index } => {
                let Some(bytes) = entry.bytes(name).get(*index) else { return Ok(None) };
                match str::from_utf8(bytes) {
                    Ok(text) => Ok(Some(text)),
                    Err(_) => Err(Refusal::new("binary_attribute", format!("the value of `{name}` is not text"))),
                }
            }
        }
    }
}

export_subject!(Pattern);
