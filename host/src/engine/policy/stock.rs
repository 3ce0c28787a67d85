//! The components and the starting policies that are built into the binary.

use super::Bundle;
use crate::{
    base::{
        digest::Digest,
        problem::Problems,
        toml_text::{quoted, quoted_list},
    },
    model::subsystem::Subsystem,
};

macro_rules! components {
    ($($name:literal),+) => { [$(($name, include_bytes!(concat!("../../../dist/", $name, ".wasm")))),+] };
}

macro_rules! templates {
    ($folder:literal: $($path:literal),+) => { &[$(($path, include_str!(concat!("../../../templates/", $folder, "/", $path)))),+] };
}

pub const COMPONENTS: [(&str, &[u8]); 6] =
    components!["acl", "attribute", "time-of-day", "csr-subject", "dnpattern", "extensions"];

type Templates = &'static [(&'static str, &'static str)];

const COMMON: Templates =
    templates!("common": "policy.toml", "acl.txt", "evaluators/attribute.toml", "evaluators/time.toml");
const CA: Templates = templates!("ca": "acl.txt", "profiles/user.toml", "profiles/server.toml", "extensions/user.conf", "extensions/server.conf", "tests/stock.toml");
/// It would fail for a CA that may certify every domain.
const DOMAIN_TEST: Templates = templates!("ca": "tests/domains.toml");
const KRA: Templates = templates!("kra": "acl.txt");
const OCSP: Templates = templates!("ocsp": "acl.txt");

/// The digests of released components that let through what a rule denies. A bundle keeps its own copies.
const FAULTY: [(&str, &str); 2] = [
    (
        "b2e70b5bf849563a77f10af87ad8450078ebc00df2d2fbb7e5cc47cadf382fa4",
        "lets a deny miss other spellings of a user or a group",
    ),
    (
        "390073cc8256096eba642aeb01633118dcc525a103d3fdfc30299643321f90d5",
        "lets a deny miss values that the directory matches",
    ),
];

pub fn known_fault(component: Digest) -> Option<&'static str> {
    FAULTY.iter().find(|(digest, _)| digest.parse() == Ok(component)).map(|(_, fault)| *fault)
}

pub fn component(name: &str) -> &'static [u8] {
    COMPONENTS.iter().find(|(own, _)| *own == name).map_or(&[], |(_, bytes)| bytes)
}

/// A new instance's policy. `pattern` names users, and `domains` bound the names of servers.
pub fn bundle(subsystem: Subsystem, pattern: &str, domains: &[String]) -> Result<Bundle, Problems> {
    let mut bundle = Bundle::default();
    for (name, bytes) in &COMPONENTS[..if subsystem == Subsystem::Ca { 6 } else { 3 }] {
        bundle.insert(&format!("components/{name}.wasm"), *bytes)?;
    }
    let templates: &[Templates] = match subsystem {
        Subsystem::Ca if domains.iter().any(|domain| domain == "*") => &[COMMON, CA],
        Subsystem::Ca => &[COMMON, CA, DOMAIN_TEST],
        Subsystem::Kra => &[COMMON, KRA],
        Subsystem::Ocsp => &[COMMON, OCSP],
    };
    for (path, template) in templates.concat() {
        let text = template.replace("{{domains}}", &quoted_list(domains)).replace("{{pattern}}", &quoted(pattern));
        bundle.insert(path, (bundle.text(path).unwrap_or_default() + &text).as_bytes())?;
    }
    Ok(bundle)
}
