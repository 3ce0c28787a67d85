//! The three ways of telling whether two names are the same.

use unicode_normalization::UnicodeNormalization;

use super::usual_spelling;
use crate::{
    base::stringprep,
    model::contract::{Name, NamePart},
};

/// A name's RDNs, each a sorted set of types and values, in a form that can be compared.
pub type Canonical = Vec<Vec<(String, String)>>;

/// Text as a directory compares it: without regard to case, width or extra spaces.
pub fn fold(text: &str) -> String {
    let lower =
        if text.is_ascii() { text.to_ascii_lowercase() } else { text.nfkc().collect::<String>().to_lowercase() };
    if lower.contains(char::is_whitespace) { lower.split_whitespace().collect::<Vec<_>>().join(" ") } else { lower }
}

/// Leaves out only the differences that every directory and verifier ignores: case, runs of ASCII spaces, and
/// the composition of accents.
fn fold_strictly(text: &str) -> String {
    stringprep::compose(text).to_lowercase().split_ascii_whitespace().collect::<Vec<_>>().join(" ")
}

impl Name {
    fn canonical(&self, fold_value: fn(&str) -> String) -> Canonical {
        let part = |part: &NamePart| (usual_spelling(&part.kind).to_ascii_lowercase(), fold_value(&part.value));
        let rdn = |rdn: &Vec<NamePart>| {
            let mut parts: Vec<_> = rdn.iter().map(part).collect();
            parts.sort();
            parts.dedup();
            parts
        };
        self.rdns.iter().map(rdn).collect()
    }

    /// Equal for names that a directory takes to be the same.
    pub fn folded(&self) -> Canonical {
        self.canonical(fold)
    }

    /// Equal only for names that everyone takes to be the same. Use it where a match grants something.
    pub fn strict_form(&self) -> Canonical {
        self.canonical(fold_strictly)
    }

    /// Equal for names that anyone might take to be the same. Use it where a match refuses something.
    pub fn loose_form(&self) -> Canonical {
        self.canonical(stringprep::prepare)
    }

    /// Whether a directory takes this to be `ancestor`, or to lie below it.
    pub fn is_within(&self, ancestor: &Self) -> bool {
        self.folded().ends_with(&ancestor.folded())
    }

    pub fn is_surely_within(&self, ancestor: &Self) -> bool {
        self.strict_form().ends_with(&ancestor.strict_form())
    }

    pub fn may_be_within(&self, ancestor: &Self) -> bool {
        self.loose_form().ends_with(&ancestor.loose_form())
    }
}
