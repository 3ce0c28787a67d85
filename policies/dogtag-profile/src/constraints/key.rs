//! Which keys a profile certifies.

use kennel_guest::*;

use crate::{cfg::Class, work::Work};

#[derive(Clone, Copy, PartialEq)]
enum Family {
    Rsa,
    Ec,
    MlDsa,
}

const FAMILIES: [(&str, Family); 3] = [("RSA", Family::Rsa), ("EC", Family::Ec), ("MLDSA", Family::MlDsa)];

/// Each curve's size, and its names.
const CURVES: [(u32, &[&str]); 3] = [
    (256, &["nistp256", "secp256r1", "prime256v1"]),
    (384, &["nistp384", "secp384r1"]),
    (521, &["nistp521", "secp521r1"]),
];

const ML_DSA_SETS: [&str; 3] = ["44", "65", "87"];

pub struct KeyRule {
    /// `None` takes any of them.
    family: Option<(&'static str, Family)>,
    parameters: Vec<String>,
}

/// A key in Dogtag's words.
struct Described {
    family: Option<Family>,
    /// The names of its size, curve or parameter set. The first is the usual one.
    parameters: Vec<String>,
    text: String,
}

fn describe(algorithm: &str, bits: u32) -> Described {
    let known = |family, name: &str, parameters: Vec<String>| {
        let text = format!("{name} {}", parameters.first().map_or("on an unknown curve", String::as_str));
        Described { family: Some(family), parameters, text }
    };
    match (algorithm, algorithm.strip_prefix("ml-dsa-")) {
        ("rsa", _) => known(Family::Rsa, "RSA", vec![bits.to_string()]),
        ("ec", _) => {
            let names = CURVES.iter().filter(|(size, _)| *size == bits).flat_map(|(_, names)| *names);
            known(Family::Ec, "EC", names.map(ToString::to_string).collect())
        }
        (_, Some(set)) => known(Family::MlDsa, "MLDSA", vec![set.into()]),
        ("ed25519", _) => Described { family: None, parameters: Vec::new(), text: "Ed25519".into() },
        _ => Described { family: None, parameters: Vec::new(), text: algorithm.into() },
    }
}

impl KeyRule {
    pub fn read(class: &Class) -> Result<Self, Diagnostic> {
        let mut family = None;
        if let Some(written) = class.demand("keyType") {
            family = FAMILIES.into_iter().find(|(name, _)| *name == written.text);
            match written.text.as_str() {
                _ if family.is_some() => {}
                "MLKEM" => {
                    return Err(
                        written.problem("such a key cannot sign a PKCS #10 request, and Kennel does not offer CRMF")
                    );
                }
                other => {
                    let problem = written.problem(format!("Kennel does not certify keys of the type `{other}`"));
                    return Err(problem.suggest(other, &FAMILIES.map(|(name, _)| name)));
                }
            }
        }
        let parameters = class.get("keyParameters").into_iter().flat_map(|list| list.items());
        Ok(Self { family, parameters: parameters.map(String::from).collect() })
    }

    pub fn check(&self, key: &PublicKey) -> Result<(), String> {
        self.check_described(&describe(&key.algorithm, key.bits))
    }

    fn check_described(&self, key: &Described) -> Result<(), String> {
        let text = &key.text;
        match (self.family, key.family) {
            (None, None) => return Err(format!("the key is {text}, and `keyType` takes RSA, EC or MLDSA")),
            (Some((name, wanted)), found) if found != Some(wanted) => {
                return Err(format!("the key is {text}, and `keyType` is {name}"));
            }
            // With any type of key allowed, Dogtag does not look at the curve.
            (None, Some(Family::Ec)) => return Ok(()),
            _ => {}
        }
        if key.parameters.iter().any(|name| self.parameters.contains(name)) {
            return Ok(());
        }
        Err(format!("the key is {text}, and `keyParameters` is `{}`", self.parameters.join(",")))
    }

    pub fn kinds(&self) -> Vec<KeyKind> {
        let mut kinds = Vec::from(CURVES.map(|(bits, _)| KeyKind { algorithm: "ec".into(), bits }));
        let sizes = self.parameters.iter().filter_map(|size| size.parse().ok()).filter(|bits| *bits >= 1024);
        kinds.extend(sizes.map(|bits| KeyKind { algorithm: "rsa".into(), bits }));
        kinds.extend(ML_DSA_SETS.map(|set| KeyKind { algorithm: format!("ml-dsa-{set}"), bits: 0 }));
        kinds.retain(|kind| self.check_described(&describe(&kind.algorithm, kind.bits)).is_ok());
        kinds
    }
}

pub fn check_unique(work: &Work, allows_renewal: bool) -> Result<(), String> {
    let subject = work.draft.subject.to_string();
    for earlier in &work.request.key_history {
        let earlier_subject = earlier.subject.to_string();
        if !allows_renewal {
            return Err(format!("the key has been certified before, for {earlier_subject}"));
        }
        if !names::same_dn(&earlier_subject, &subject) {
            return Err(format!("the key has been certified for {earlier_subject}, and the subject is now {subject}"));
        }
        if earlier.revoked {
            return Err(format!("the key has a revoked certificate, for {earlier_subject}"));
        }
    }
    Ok(())
}
