//! Alternative names, and copying between them and the common name.

use kennel_guest::*;

use crate::{
    cfg::{Class, Value},
    dn_template::DnTemplate,
    general_name::{Kind, NO_EDI_PARTY},
    template::{Template, Variables},
    work::Work,
};

pub struct AltNames {
    critical: bool,
    patterns: Vec<Pattern>,
}

struct Pattern {
    kind: Template,
    text: Template,
}

impl AltNames {
    pub fn read(class: &Class, variables: &mut Variables) -> Result<Self, Diagnostic> {
        let mut patterns = Vec::new();
        for number in class.numbered("subjAltNameNumGNs", 1)? {
            if !class.is_enabled(&format!("subjAltExtGNEnable_{number}")) {
                continue;
            }
            let Some(text) = class.filled(&format!("subjAltExtPattern_{number}")) else { continue };
            let kind = class.require(&format!("subjAltExtType_{number}"))?;
            patterns.push(Pattern::read(kind, text, variables)?);
        }
        Ok(Self { critical: class.flag("subjAltNameExtCritical"), patterns })
    }

    pub fn apply(&self, work: &mut Work) -> Result<(), String> {
        let request = work.request;
        let mut names = Vec::new();
        let is_renewal = request.renews.is_some();
        // The old certificate shows what the variables came to in the first request.
        if is_renewal && !self.patterns.iter().all(Pattern::is_constant) {
            names.extend(request.csr.alt_names().cloned());
        }
        for pattern in self.patterns.iter().filter(|pattern| !is_renewal || pattern.is_constant()) {
            if let Some(name) = pattern.name(request)?
                && !names.contains(&name)
            {
                names.push(name);
            }
        }
        if names.is_empty() {
            return Ok(());
        }
        work.add(Extension { critical: self.critical, value: ExtensionValue::SubjectAltName(names) })
    }
}

impl Pattern {
    fn read(kind: &Value, text: &Value, variables: &mut Variables) -> Result<Self, Diagnostic> {
        let pattern = Self { kind: variables.name_template(kind)?, text: variables.name_template(text)? };
        let Some(written) = pattern.kind.as_constant() else { return Ok(pattern) };
        match (Kind::named(written), pattern.text.as_constant()) {
            (None, _) => variables.setup.warn(kind.problem("this is not a type of name, so the name is left out")),
            (Some(Kind::EdiParty), _) => return Err(kind.problem(NO_EDI_PARTY)),
            (Some(Kind::Directory), _) => {
                DnTemplate::parse(&pattern.text).map_err(|why| text.problem(format!("this {why}")))?;
            }
            (Some(kind), Some(constant)) => {
                kind.name(constant).map_err(|why| text.problem(why))?;
            }
            (Some(_), None) => {}
        }
        Ok(pattern)
    }

    fn is_constant(&self) -> bool {
        self.kind.as_constant().is_some() && self.text.as_constant().is_some()
    }

    /// A variable may stand for a whole Kerberos name, or else for one part.
    fn splits_a_principal(&self, filled: &str, request: &ProfileRequest) -> bool {
        let mut values = self.text.variables().filter_map(|variable| variable.require(request).ok());
        filled.trim().starts_with("(KerberosName)") && values.any(|value| value != filled && value.contains([',', '|']))
    }

    /// `None` if a variable in it has no value, or if its type is unknown.
    fn name(&self, request: &ProfileRequest) -> Result<Option<GeneralName>, String> {
        let (Ok(kind), Ok(text)) = (self.kind.fill(request), self.text.fill(request)) else { return Ok(None) };
        match Kind::named(&kind) {
            _ if text.trim().is_empty() => Ok(None),
            None => Ok(None),
            Some(Kind::Directory) => Ok(Some(GeneralName::Directory(DnTemplate::parse(&self.text)?.fill(request)?))),
            Some(_) if self.splits_a_principal(&text, request) => {
                Err(format!("a value in {text} has `,` or `|`, and so would be more than one part of the principal"))
            }
            Some(kind) => kind.name(text.trim()).map(Some),
        }
    }
}

/// A wildcard is not copied, and neither is a name of one label.
fn is_plain_host_name(text: &str) -> bool {
    text.contains('.') && !text.contains('*') && names::is_host_name(text)
}

pub fn copy_common_name(work: &mut Work) {
    let Some(host) = work.draft.subject.values("CN").next().filter(|name| is_plain_host_name(name)) else { return };
    let host = host.to_owned();
    let is_host = |name: &GeneralName| matches!(name, GeneralName::Dns(other) if other.eq_ignore_ascii_case(&host));
    match work.alt_names_mut() {
        Some(names) if names.iter().any(is_host) => {}
        Some(names) => names.push(GeneralName::Dns(host)),
        None => work.replace(Extension::new(ExtensionValue::SubjectAltName(vec![GeneralName::Dns(host)]))),
    }
}

pub fn copy_to_common_name(work: &mut Work) -> Result<(), String> {
    if work.draft.subject.values("CN").next().is_some() {
        return Ok(());
    }
    let first_host = work.alt_names_mut().into_iter().flatten().find_map(|name| match name {
        GeneralName::Dns(host) => Some(host.clone()),
        _ => None,
    });
    let host = first_host.ok_or("the request has no DNS name to make a subject of")?;
    work.draft.subject = Name::new().with("CN", host);
    Ok(())
}
