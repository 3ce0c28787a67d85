//! The defaults, each of which adds something to the draft.

mod alt_names;
mod fixed;
mod locations;
mod policies;
mod validity;

use der::Tag;
use kennel_guest::*;
use sha2::{Digest, Sha256, Sha384, Sha512};

use crate::{
    asn1,
    cfg::Class,
    dn_template::DnTemplate,
    oids,
    template::{Template, Variables},
    work::Work,
};
use alt_names::AltNames;
use locations::InfoAccess;
use validity::Validity;

const SUFFIX: &str = "DefaultImpl";
const CLASSES: [&str; 24] = [
    "no",
    "userKey",
    "signingAlg",
    "validity",
    "caValidity",
    "userSubjectName",
    "authTokenSubjectName",
    "subjectName",
    "nsTokenUserKeySubjectName",
    "nsTokenDeviceKeySubjectName",
    "sanToCN",
    "commonNameToSAN",
    "subjectAltNameExt",
    "authorityKeyIdentifierExt",
    "subjectKeyIdentifierExt",
    "keyUsageExt",
    "extendedKeyUsageExt",
    "basicConstraintsExt",
    "ocspNoCheckExt",
    "nsCertTypeExt",
    "certificatePoliciesExt",
    "authInfoAccessExt",
    "crlDistributionPointsExt",
    "genericExt",
];

pub struct Default {
    /// Such as `validityDefault`.
    name: String,
    action: Action,
}

enum Action {
    Nothing,
    SigningAlgorithm(String),
    Validity(Validity),
    RequestedSubject,
    EntrySubject,
    Subject(DnTemplate),
    AltNameToCommonName,
    CommonNameToAltName,
    AltNames(AltNames),
    Fixed(Extension),
    KeyIdentifier(KeyIdentifier),
    InfoAccess(InfoAccess),
    Generic(GenericExtension),
    /// The extension with this OID, as the requester asks for it.
    Copy(String),
}

impl Default {
    pub fn read(class: &Class, variables: &mut Variables) -> Result<Self, Diagnostic> {
        let fixed_if_any = |extension: Option<Extension>| extension.map_or(Action::Nothing, Action::Fixed);
        let name = class.id.text.strip_suffix(SUFFIX).unwrap_or_default();
        let action = match name {
            "no" | "userKey" => Action::Nothing,
            "signingAlg" => {
                class.demand("signingAlg").map_or(Action::Nothing, |it| Action::SigningAlgorithm(it.text.clone()))
            }
            "validity" => Action::Validity(Validity::read(class, variables, false)?),
            "caValidity" => Action::Validity(Validity::read(class, variables, !class.flag("bypassCAnotafter"))?),
            "userSubjectName" => Action::RequestedSubject,
            "authTokenSubjectName" => Action::EntrySubject,
            "subjectName" => read_subject(class, "name", variables)?,
            "nsTokenUserKeySubjectName" if class.flag("ldap.enable") => {
                let problem = class.require("ldap.enable")?.problem("a component cannot search a directory");
                return Err(problem.help("use a directory authenticator, and `$request.auth_token.ATTRIBUTE[0]$`"));
            }
            "nsTokenUserKeySubjectName" | "nsTokenDeviceKeySubjectName" => read_subject(class, "dnpattern", variables)?,
            "sanToCN" => Action::AltNameToCommonName,
            "commonNameToSAN" => Action::CommonNameToAltName,
            "subjectAltNameExt" => Action::AltNames(AltNames::read(class, variables)?),
            "authorityKeyIdentifierExt" => Action::Fixed(fixed::authority_key_identifier()),
            "subjectKeyIdentifierExt" => Action::KeyIdentifier(KeyIdentifier::read(class)?),
            "keyUsageExt" => Action::Fixed(fixed::key_usage(class)),
            "extendedKeyUsageExt" => Action::Fixed(fixed::extended_key_usage(class)?),
            "basicConstraintsExt" => Action::Fixed(fixed::basic_constraints(class)?),
            "ocspNoCheckExt" => Action::Fixed(fixed::ocsp_no_check(class)),
            "nsCertTypeExt" => Action::Fixed(fixed::netscape_certificate_type(class)),
            "certificatePoliciesExt" => fixed_if_any(policies::read(class)?),
            "authInfoAccessExt" => Action::InfoAccess(InfoAccess::read(class)?),
            "crlDistributionPointsExt" => fixed_if_any(locations::read_distribution_points(class)?),
            "genericExt" => Action::Generic(GenericExtension::read(class, variables)?),
            "userExtension" => Action::Copy(class.require("userExtOID")?.oid()?),
            "SignedCertificateTimestampListExt" => {
                variables.setup.warn(class.id.problem("Kennel submits to no transparency log, so this adds nothing"));
                Action::Nothing
            }
            "cmcUserSignedSubjectName" => return Err(class.not_offered("CMC")),
            "serverKeygenUserKey" => return Err(class.not_offered("keys that are made on the server")),
            _ => return Err(class.unknown(SUFFIX, &CLASSES)),
        };
        Ok(Self { name: format!("{name}Default"), action })
    }

    pub fn apply(&self, work: &mut Work) -> Result<(), Refusal> {
        self.action.apply(work).map_err(|why| Refusal::new(&self.name, format!("{}: {why}", self.name)))
    }

    pub fn sets_validity(&self) -> bool {
        matches!(self.action, Action::Validity(_))
    }

    pub fn longest_validity(&self) -> Option<u64> {
        let Action::Validity(validity) = &self.action else { return None };
        validity.longest()
    }

    pub fn fixed_extension(&self) -> Option<Extension> {
        let Action::Fixed(extension) = &self.action else { return None };
        Some(extension.clone())
    }

    pub fn copies_names_from_request(&self) -> bool {
        match &self.action {
            Action::RequestedSubject => true,
            Action::Copy(oid) => oid == oids::SUBJECT_ALT_NAME,
            _ => false,
        }
    }
}

fn read_subject(class: &Class, parameter: &str, variables: &mut Variables) -> Result<Action, Diagnostic> {
    let Some(value) = class.filled(parameter) else { return Ok(Action::Nothing) };
    let template = DnTemplate::parse(&variables.name_template(value)?);
    Ok(Action::Subject(template.map_err(|why| value.problem(format!("this {why}")))?))
}

impl Action {
    fn apply(&self, work: &mut Work) -> Result<(), String> {
        let request = work.request;
        match self {
            Self::Nothing => {}
            Self::SigningAlgorithm(name) => {
                work.draft.signature_algorithm = Some(choose_algorithm(name, &request.issuer)?)
            }
            Self::Validity(validity) => validity.apply(work)?,
            Self::RequestedSubject => work.draft.subject = work.requested_subject.clone(),
            // Dogtag would replay the first request's inputs, which gave the old subject.
            Self::EntrySubject | Self::Subject(_) if request.renews.is_some() => {
                work.draft.subject = request.csr.subject.clone();
            }
            Self::EntrySubject if request.context.entry.dn.rdns.is_empty() => {
                return Err("the subject is the DN of the requester's directory entry, and there is none".into());
            }
            Self::EntrySubject => work.draft.subject = request.context.entry.dn.clone(),
            Self::Subject(template) => work.draft.subject = template.fill(request)?,
            Self::AltNameToCommonName => alt_names::copy_to_common_name(work)?,
            Self::CommonNameToAltName => alt_names::copy_common_name(work),
            Self::AltNames(names) => names.apply(work)?,
            Self::Fixed(extension) => work.add(extension.clone())?,
            Self::KeyIdentifier(identifier) => identifier.apply(work)?,
            Self::InfoAccess(places) => places.apply(work)?,
            Self::Generic(extension) => extension.apply(work)?,
            Self::Copy(oid) => {
                if let Some(requested) = work.requested_extension(oid) {
                    work.replace(requested.clone());
                }
            }
        }
        Ok(())
    }
}

fn choose_algorithm(name: &str, issuer: &IssuerDetails) -> Result<String, String> {
    let offered = &issuer.signature_algorithms;
    offered.iter().find(|oid| oids::algorithm_name(oid) == name).cloned().ok_or_else(|| {
        let names: Vec<_> = offered.iter().map(|oid| oids::algorithm_name(oid)).collect();
        format!("`signingAlg` is {name}, and the issuer signs with {}", names.join(" or "))
    })
}

type HashFunction = fn(&[u8]) -> Vec<u8>;

struct KeyIdentifier {
    critical: bool,
    /// `None` for SHA-1, which the host works out.
    digest: Option<HashFunction>,
    prefers_requested: bool,
}

fn digest_with<D: Digest>(bytes: &[u8]) -> Vec<u8> {
    D::digest(bytes).to_vec()
}

impl KeyIdentifier {
    fn read(class: &Class) -> Result<Self, Diagnostic> {
        let mut identifier = Self {
            critical: class.flag("critical"),
            digest: None,
            prefers_requested: class.flag("useSKIFromCertRequest"),
        };
        let Some(name) = class.filled("messageDigest") else { return Ok(identifier) };
        identifier.digest = match name.text.to_ascii_uppercase().as_str() {
            "SHA-1" => None,
            "SHA-256" => Some(digest_with::<Sha256>),
            "SHA-384" => Some(digest_with::<Sha384>),
            "SHA-512" => Some(digest_with::<Sha512>),
            _ => return Err(name.problem("this is not SHA-1, SHA-256, SHA-384 or SHA-512")),
        };
        Ok(identifier)
    }

    fn apply(&self, work: &mut Work) -> Result<(), String> {
        let request = work.request;
        // A new key must not get the old one's identifier.
        let has_new_key = request.renews.as_ref().is_some_and(|old| old.key != request.csr.key);
        let requested =
            work.requested_extension(oids::SUBJECT_KEY_IDENTIFIER).filter(|_| self.prefers_requested && !has_new_key);
        let identifier = match (requested.map(|extension| &extension.value), self.digest) {
            (Some(ExtensionValue::Raw(raw)), _) => Some(
                asn1::content_of(&raw.der, Tag::OctetString).ok_or("the CSR's key identifier cannot be read")?.into(),
            ),
            (_, Some(digest)) => Some(digest(asn1::key_bits(&request.csr.key)?)),
            (_, None) => None,
        };
        work.add(Extension { critical: self.critical, value: ExtensionValue::SubjectKeyIdentifier(identifier) })
    }
}

struct GenericExtension {
    oid: String,
    critical: bool,
    hexadecimal: Template,
}

fn decode_hexadecimal(text: &str) -> Result<Vec<u8>, String> {
    hex::decode(text.replace([':', ' '], "")).map_err(|_| format!("{text:?} is not hexadecimal"))
}

impl GenericExtension {
    fn read(class: &Class, variables: &mut Variables) -> Result<Self, Diagnostic> {
        let data = class.require("genericExtData")?;
        let hexadecimal = variables.name_template(data)?;
        if let Some(constant) = hexadecimal.as_constant() {
            decode_hexadecimal(constant).map_err(|why| data.problem(why))?;
        }
        Ok(Self {
            oid: class.require("genericExtOID")?.oid()?,
            critical: class.flag("genericExtCritical"),
            hexadecimal,
        })
    }

    fn apply(&self, work: &mut Work) -> Result<(), String> {
        let was_filled_in = work.request.renews.is_some() && self.hexadecimal.as_constant().is_none();
        if was_filled_in && let Some(old) = work.requested_extension(&self.oid) {
            return work.add(old.clone());
        }
        let der = decode_hexadecimal(&self.hexadecimal.fill(work.request)?)?;
        work.add(Extension {
            critical: self.critical,
            value: ExtensionValue::Raw(RawExtension { oid: self.oid.clone(), der }),
        })
    }
}
