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
        let mut name = if self.rdns.is_empty() { entry.dn.clone() } else { Name::new() };
        for terms in &self.rdns {
            let mut rdn = Vec::new();
            for term in terms {
                match term {
                    Term::WholeRdn { index } => rdn.extend(entry.dn.rdns.get(*index).into_iter().flatten().cloned()),
                    Term::Part { kind, source } => {
                        rdn.extend(source.value(entry)?.map(|value| NamePart::new(kind, value)))
                    }
                }
            }
            if !rdn.is_empty() {
                name.rdns.push(rdn);
            }
        }
        if name.rdns.is_empty() {
            let reason = "the directory entry has none of the values that the pattern names";
            return Err(Refusal::new("empty_subject", reason));
        }
        Ok(name)
    }
}

impl Source {
    fn value<'a>(&'a self, entry: &'a Entry) -> Result<Option<&'a str>, Refusal> {
        let value = match self {
            Self::Constant(text) => Some(text.as_str()),
            Self::Dn { kind, index } => entry.dn.values(kind).nth(*index),
            Self::Attribute { name, index } => {
                let text = entry.bytes(name).get(*index).map(|value| str::from_utf8(value)).transpose();
                text.map_err(|_| Refusal::new("binary_attribute", format!("the value of `{name}` is not text")))?
            }
        };
        Ok(value.filter(|value| !value.is_empty()))
    }
}

export_subject!(Pattern);
