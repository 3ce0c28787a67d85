//! Each of the host's parsers gets every input. What is read must print, and read back the same.
#![no_main]
#![allow(dead_code, unused_imports)]

mod digest;
mod files;
mod limits;
mod problem;
mod secret;
mod stringprep;
mod text;
mod time;
mod x509;
mod install {
    pub mod ini;
}
mod directory {
    pub mod entry;
    pub mod ldif;
    pub mod schema;
    pub use entry::Entry;
    type LdapUrl = ();
}
mod contract {
    wit_bindgen::generate!({ path: "wit", inline: "package a:b; world c { import kennel:policy/types@1.0.0; }", world: "a:b/c",
        generate_all, generate_unused_types: true, additional_derives: [PartialEq] });
    pub use kennel::policy::types::*;
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    use x509::*;
    if let Ok(csr) = VerifiedCsr::read(bytes) {
        serde_json::from_str::<csr::Wish>(&serde_json::to_string(csr.wish()).unwrap()).unwrap();
    }
    for certificate in Certificate::read_all(bytes).unwrap_or_default() {
        show::Description::of(&certificate).to_string();
        // As a request that waits for approval is stored.
        let wish = csr::Wish { subject: certificate.subject, key: certificate.key, extensions: certificate.extensions };
        serde_json::from_str::<csr::Wish>(&serde_json::to_string(&wish).unwrap()).unwrap();
    }
    crl::Crl::parse(bytes).and_then(|crl| crl.each_entry(|_, _| Ok(()))).ok();
    ocsp::Request::parse(bytes).ok();
    let text = text::decode(bytes);
    if let Ok(name) = contract::Name::parse(text.trim_start_matches("dn:").lines().next().unwrap_or_default()) {
        contract::Name::parse(&name.to_string()).unwrap();
        name.to_der().map(|der| contract::Name::from_der(&der).unwrap()).ok();
    }
    match directory::ldif::parse("fuzz", &text) {
        Ok(records) => records.iter().for_each(|record| assert_eq!(directory::ldif::parse("fuzz", &record.entry.to_string()).unwrap()[0].entry, record.entry)),
        Err(problem) => drop(problem.to_string()),
    }
    install::ini::Overrides::parse("fuzz", &text, "KRA").map(|file| file.get("a")).ok();
    (text.parse::<time::Period>().ok(), text.parse::<time::Time>().ok(), text.parse::<Serial>().ok());
    if let [line, column, length, ..] = *bytes {
        problem::Problem::new("fuzz", "here").at(&text, (line % 4).into(), column.into(), length.into()).to_string();
    }
});
