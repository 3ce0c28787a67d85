//! The fields that a requester may fill in, and the subject that some of them stand for.

use kennel_guest::*;

use crate::{
    cfg::{Cfg, Class},
    dn_template::DnTemplate,
};

const SUFFIX: &str = "InputImpl";
const CLASSES: [&str; 12] = [
    "certReq",
    "keyGen",
    "encKeyGen",
    "dualKeyGen",
    "submitterInfo",
    "subjectName",
    "subjectDN",
    "generic",
    "subjectAltNameExt",
    "raClientAuthInfo",
    "fileSigning",
    "serialNumRenew",
];

/// A field, with its label and the attribute type that it gives.
struct SubjectField(&'static str, &'static str, &'static str);

/// In the order of the subject that they form.
const SUBJECT_FIELDS: [SubjectField; 9] = [
    SubjectField("sn_uid", "User ID", "UID"),
    SubjectField("sn_e", "Email address", "E"),
    SubjectField("sn_cn", "Common name", "CN"),
    SubjectField("sn_ou3", "Organisational unit 3", "OU"),
    SubjectField("sn_ou2", "Organisational unit 2", "OU"),
    SubjectField("sn_ou1", "Organisational unit 1", "OU"),
    SubjectField("sn_ou", "Organisational unit", "OU"),
    SubjectField("sn_o", "Organisation", "O"),
    SubjectField("sn_c", "Country", "C"),
];

const SUBMITTER_FIELDS: [(&str, &str); 3] = [
    ("requestor_name", "Your name"),
    ("requestor_email", "Your email address"),
    ("requestor_phone", "Your phone number"),
];

const RA_CLIENT_FIELDS: [(&str, &str); 3] = [
    ("ra_client_uid", "The client's user ID"),
    ("ra_client_name", "The client's name"),
    ("ra_client_certificate", "The client's certificate"),
];

/// Dogtag fetches the URL to fill in the last three. Here the requester gives them.
const FILE_SIGNING_FIELDS: [(&str, &str); 5] = [
    ("file_signing_url", "The file's URL, which is not fetched"),
    ("file_signing_text", "Text to sign"),
    ("file_signing_size", "The file's size"),
    ("file_signing_digest", "The file's digest"),
    ("file_signing_digest_type", "The digest's algorithm"),
];

const ALT_NAME_FIELDS: usize = 4;

#[derive(Clone, Copy, Default)]
enum SubjectSource {
    #[default]
    Csr,
    Fields,
    Dn,
}

#[derive(Default)]
pub struct Inputs {
    pub fields: Vec<InputField>,
    subject: SubjectSource,
}

impl Inputs {
    pub fn read(cfg: &Cfg, setup: &mut Setup) -> Self {
        let mut inputs = Self::default();
        let Some(list) = cfg.get("input.list") else { return inputs };
        for id in list.items() {
            let outcome = cfg.class(&format!("input.{id}"), list).and_then(|class| inputs.add(&class));
            setup.report(outcome);
        }
        inputs
    }

    /// A field's name ignores case.
    pub fn field(&self, name: &str) -> Option<&InputField> {
        self.fields.iter().find(|field| field.name.eq_ignore_ascii_case(name))
    }

    fn offer(&mut self, field: InputField) {
        if self.field(&field.name).is_none() {
            self.fields.push(field);
        }
    }

    fn offer_all(&mut self, fields: &[(&str, &str)]) {
        for (name, label) in fields {
            self.offer(InputField::optional(*name, *label));
        }
    }

    fn add(&mut self, class: &Class) -> Result<(), Diagnostic> {
        match class.id.text.strip_suffix(SUFFIX).unwrap_or_default() {
            // The host takes the request itself, and the serial number of a renewal.
            "certReq" | "keyGen" | "encKeyGen" | "signKeyGen" | "dualKeyGen" | "serialNumRenew" => {}
            "submitterInfo" => self.offer_all(&SUBMITTER_FIELDS),
            "raClientAuthInfo" => self.offer_all(&RA_CLIENT_FIELDS),
            "fileSigning" => self.offer_all(&FILE_SIGNING_FIELDS),
            "subjectName" => {
                self.offer_all(&SUBJECT_FIELDS.map(|SubjectField(name, label, _)| (name, label)));
                self.subject = SubjectSource::Fields;
            }
            "subjectDN" => {
                self.offer(InputField::required("subject", "Subject"));
                self.subject = SubjectSource::Dn;
            }
            "subjectAltNameExt" => self.add_alt_name_fields(),
            "generic" => self.add_generic_fields(class)?,
            "cmcCertReq" => return Err(class.not_offered("CMC")),
            "nsNKeyCertReq" | "nsHKeyCertReq" => return Err(class.not_offered("a token processing system")),
            "serverKeygen" => return Err(class.not_offered("keys that are made on the server")),
            _ => return Err(class.unknown(SUFFIX, &CLASSES)),
        }
        Ok(())
    }

    fn add_alt_name_fields(&mut self) {
        for number in 0..ALT_NAME_FIELDS {
            let label = format!("Alternative name {}", number + 1);
            self.offer(InputField::optional(format!("req_san_type_{number}"), format!("{label}: its type")));
            self.offer(InputField::optional(format!("req_san_pattern_{number}"), label));
        }
    }

    fn add_generic_fields(&mut self, class: &Class) -> Result<(), Diagnostic> {
        for number in class.numbered("gi_num", 0)? {
            if class.flag(&format!("gi_param_enable{number}")) {
                let name = class.require(&format!("gi_param_name{number}"))?;
                let label = class.filled(&format!("gi_display_name{number}")).unwrap_or(name);
                self.offer(InputField::optional(&name.text, &label.text));
            }
        }
        Ok(())
    }

    /// A renewal has no inputs, and its CSR has the old subject.
    pub fn requested_subject(&self, request: &ProfileRequest) -> Result<Name, Refusal> {
        let source = if request.renews.is_some() { SubjectSource::Csr } else { self.subject };
        match source {
            SubjectSource::Csr => Ok(request.csr.subject.clone()),
            SubjectSource::Dn => DnTemplate::parse_plain(request.require_input("subject")?)
                .map_err(|why| Refusal::new("subjectDNInput", format!("subjectDNInput: the input `subject` {why}"))),
            SubjectSource::Fields => subject_from_fields(request),
        }
    }
}

fn subject_from_fields(request: &ProfileRequest) -> Result<Name, Refusal> {
    let mut subject = Name::new();
    for SubjectField(name, _, kind) in SUBJECT_FIELDS {
        if let Some(value) = request.input(name).map(str::trim).filter(|value| !value.is_empty()) {
            subject = subject.with(kind, value);
        }
    }
    if subject.rdns.is_empty() {
        let reason =
            "subjectNameInput: the subject comes from inputs such as `sn_uid` and `sn_cn`, and none is filled in";
        return Err(Refusal::new("subjectNameInput", reason));
    }
    Ok(subject)
}
