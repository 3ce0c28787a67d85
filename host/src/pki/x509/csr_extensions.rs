//! The extensions that a request asks for, in each of the attributes that clients put them in.

use der::{Decode, Encode, Sequence};

use super::{
    EncodedExtension, Result,
    csr::CsrError,
    extension::ExtensionRef,
    general_name,
    lenient::{Element, Extensible, UnsortedSet},
};
use crate::{
    base::text,
    model::{
        contract::GeneralName,
        oid::{self, Oid},
    },
};

#[derive(Sequence)]
pub(super) struct ReceivedAttribute<'a> {
    pub oid: Oid,
    pub values: Option<UnsortedSet<'a>>,
}

/// What `certreq` writes for each line of an INF file's `[RequestAttributes]`.
#[derive(Sequence)]
struct NameValuePair<'a> {
    name: Element<'a>,
    value: Element<'a>,
}

pub(super) fn requested_extensions(attributes: &[Extensible<ReceivedAttribute>]) -> Result<Vec<EncodedExtension>> {
    let mut extensions: Vec<EncodedExtension> = Vec::new();
    let mut loose_names = Vec::new();
    for Extensible { fields: ReceivedAttribute { oid, values }, .. } in attributes {
        let Some(values) = values else { continue };
        match *oid {
            oid::EXTENSION_REQUEST | oid::MICROSOFT_EXTENSION_REQUEST => {
                for extension in values.all::<Vec<ExtensionRef>>()?.into_iter().flatten() {
                    add_once(&mut extensions, extension.into())?;
                }
            }
            oid::MICROSOFT_NAME_VALUE_PAIR => {
                for pair in values.all::<NameValuePair>().unwrap_or_default() {
                    if pair.name.text().is_ok_and(|name| name.eq_ignore_ascii_case("SAN")) {
                        loose_names.extend(names_in(&pair.value.text()?, '&', '=')?);
                    }
                }
            }
            // OpenSSL writes this when `subjectAltName` stands among a request's attributes.
            oid::SUBJECT_ALT_NAME => {
                for value in values.all::<Element>()? {
                    loose_names.extend(match value.text() {
                        Ok(list) => names_in(&list, ',', ':')?,
                        Err(_) => general_name::decode_all(&Vec::from_der(value.der)?)?,
                    });
                }
            }
            _ => {}
        }
    }
    add_names(&mut extensions, &loose_names)?;
    Ok(extensions)
}

/// Windows may give the same extension in both attributes. Two different values would leave the request in doubt.
fn add_once(extensions: &mut Vec<EncodedExtension>, new: EncodedExtension) -> Result<()> {
    match extensions.iter().find(|known| known.oid == new.oid) {
        None => extensions.push(new),
        Some(known) if *known == new => {}
        Some(_) => return Err(CsrError::RepeatedExtension(new.oid).into()),
    }
    Ok(())
}

/// Reads a list such as `dns=a&ipaddress=192.0.2.1` or `DNS.1:a, IP:192.0.2.1`.
fn names_in(list: &str, separator: char, after_label: char) -> Result<Vec<GeneralName>> {
    let mut names = Vec::new();
    for item in list.split(separator).map(str::trim).filter(|item| !item.is_empty()) {
        let (label, value) = item.split_once([after_label, '=']).unwrap_or(("", item));
        let label = match label.split('.').next().unwrap_or_default().trim().to_ascii_lowercase().as_str() {
            "ipaddress" | "ip address" => "ip".to_owned(),
            "url" => "uri".to_owned(),
            other => other.to_owned(),
        };
        let name = format!("{label}:{}", value.trim()).parse();
        names.push(name.map_err(|_| CsrError::BadNameInAttribute(text::shortened(item, 80)))?);
    }
    Ok(names)
}

fn add_names(extensions: &mut Vec<EncodedExtension>, names: &[GeneralName]) -> Result<()> {
    if names.is_empty() {
        return Ok(());
    }
    let position = extensions.iter().position(|extension| extension.oid == oid::SUBJECT_ALT_NAME);
    let mut extension = match position {
        Some(position) => extensions.remove(position),
        None => EncodedExtension::plain(oid::SUBJECT_ALT_NAME, Vec::<Element>::new().to_der()?),
    };
    let mut all = Vec::from_der(&extension.der)?;
    for name in general_name::encode_all(names)? {
        if !all.contains(&name) {
            all.push(name);
        }
    }
    extension.der = all.to_der()?;
    extensions.push(extension);
    Ok(())
}
