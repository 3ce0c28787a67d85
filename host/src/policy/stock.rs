//! The components and the starting policies that are built into the binary.

use super::Bundle;
use crate::{
    config::{Subsystem, quoted, quoted_list},
    problem::Problems,
};

macro_rules! components {
    ($($name:literal),+) => { [$(($name, include_bytes!(concat!("../../dist/", $name, ".wasm")))),+] };
}

macro_rules! templates {
    ($folder:literal: $($path:literal),+) => { &[$(($path, include_str!(concat!("../../templates/", $folder, "/", $path)))),+] };
}

pub const COMPONENTS: [(&str, &[u8]); 6] =
    components!["acl", "attribute", "time-of-day", "csr-subject", "dnpattern", "extensions"];

type Templates = &'static [(&'static str, &'static str)];

const COMMON: Templates =
    templates!("common": "policy.toml", "acl.txt", "evaluators/attribute.toml", "evaluators/time.toml");
const CA: Templates = templates!("ca": "acl.txt", "profiles/user.toml", "profiles/server.toml", "extensions/user.conf", "extensions/server.conf", "tests/stock.toml");
const KRA: Templates = templates!("kra": "acl.txt");
const OCSP: Templates = templates!("ocsp": "acl.txt");

pub fn component(name: &str) -> &'static [u8] {
    COMPONENTS.iter().find(|(own, _)| *own == name).map_or(&[], |(_, bytes)| bytes)
}

/// A new instance's policy. `pattern` names users, and `domains` bound the names of servers.
pub fn bundle(subsystem: Subsystem, pattern: &str, domains: &[String]) -> Result<Bundle, Problems> {
    let mut bundle = Bundle::default();
    for (name, bytes) in &COMPONENTS[..if subsystem == Subsystem::Ca { 6 } else { 3 }] {
        bundle.insert(&format!("components/{name}.wasm"), *bytes)?;
    }
    for (path, template) in COMMON.iter().chain([CA, KRA, OCSP][subsystem as usize]) {
        let text = template.replace("{{domains}}", &quoted_list(domains)).replace("{{pattern}}", &quoted(pattern));
        bundle.insert(path, (bundle.text(path).unwrap_or_default() + &text).as_bytes())?;
    }
    Ok(bundle)
}
