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

/// A bundle gets these only when something uses them.
pub const OPTIONAL_COMPONENTS: [(&str, &[u8]); 1] = components!["dogtag-profile"];

/// The components that control access. An instance that issues no certificates needs no others.
const ACCESS_COMPONENTS: [&str; 3] = ["acl", "attribute", "time-of-day"];

/// Each file's path in the bundle, and its text.
type Templates = &'static [(&'static str, &'static str)];

const COMMON: Templates =
    templates!("common": "policy.toml", "acl.txt", "evaluators/attribute.toml", "evaluators/time.toml");
const CA: Templates = templates!("ca": "acl.txt", "profiles/user.toml", "profiles/server.toml", "extensions/user.conf", "extensions/server.conf", "tests/stock.toml");
/// This test would fail for a CA that may certify every domain.
const DOMAIN_TEST: Templates = templates!("ca": "tests/domains.toml");
const KRA: Templates = templates!("kra": "acl.txt");
const OCSP: Templates = templates!("ocsp": "acl.txt");

/// A released component that lets through what a rule denies.
struct FaultyRelease {
    digest: &'static str,
    fault: &'static str,
}

/// A bundle keeps its own copies of components, so these stay in use after Kennel is upgraded.
const FAULTY_RELEASES: [FaultyRelease; 2] = [
    FaultyRelease {
        digest: "b2e70b5bf849563a77f10af87ad8450078ebc00df2d2fbb7e5cc47cadf382fa4",
        fault: "lets a deny miss other spellings of a user or a group",
    },
    FaultyRelease {
        digest: "390073cc8256096eba642aeb01633118dcc525a103d3fdfc30299643321f90d5",
        fault: "lets a deny miss values that the directory matches",
    },
];

pub fn known_fault(component: Digest) -> Option<&'static str> {
    let is_it = |release: &&FaultyRelease| release.digest.parse().is_ok_and(|digest: Digest| digest == component);
    FAULTY_RELEASES.iter().find(is_it).map(|release| release.fault)
}

/// Empty if there is no stock component of that name.
pub fn component(name: &str) -> &'static [u8] {
    match COMPONENTS.iter().chain(&OPTIONAL_COMPONENTS).find(|(known, _)| *known == name) {
        Some((_, bytes)) => bytes,
        None => &[],
    }
}

/// A new instance's policy. `pattern` names users, and `domains` bound the names of servers.
pub fn bundle(subsystem: Subsystem, pattern: &str, domains: &[String]) -> Result<Bundle, Problems> {
    let mut bundle = Bundle::default();
    for (name, bytes) in COMPONENTS {
        if subsystem == Subsystem::Ca || ACCESS_COMPONENTS.contains(&name) {
            bundle.insert(&format!("components/{name}.wasm"), bytes)?;
        }
    }

    let templates: &[Templates] = match subsystem {
        Subsystem::Ca if domains.iter().any(|domain| domain == "*") => &[COMMON, CA],
        Subsystem::Ca => &[COMMON, CA, DOMAIN_TEST],
        Subsystem::Kra => &[COMMON, KRA],
        Subsystem::Ocsp => &[COMMON, OCSP],
    };
    for (path, template) in templates.concat() {
        let text = template.replace("{{domains}}", &quoted_list(domains)).replace("{{pattern}}", &quoted(pattern));
        // A subsystem's `acl.txt` is appended to the common one.
        let whole = bundle.text(path).unwrap_or_default() + &text;
        bundle.insert(path, whole.as_bytes())?;
    }
    Ok(bundle)
}
