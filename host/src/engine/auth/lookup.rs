//! Finding a user's entry: by name, by DN, by id or by certificate.

use num_bigint::BigUint;

use super::{Authenticator, Kind, Located, Rejection, authenticator::PASSWORD_RESET, error::SearchTarget, locks};
use crate::{
    adapters::directory::{
        DirectoryError, Entry, Found, Limit, Query, Reader, entry_id,
        filter::{equals, equals_bytes},
        result_code,
    },
    base::{error::Error, time::Time},
    model::{
        contract::{Name, NamePart},
        identity::Identity,
        name::AttributeType,
        owner::Owner,
    },
    pki::x509::Certificate,
};

type Result<T> = std::result::Result<T, Rejection>;

const CERTIFICATE_ATTRIBUTE: &str = "userCertificate;binary";

/// How to find an entry without a bind.
#[allow(clippy::enum_variant_names, reason = "`Lookup::ByName` reads as a phrase")]
pub enum Lookup<'a> {
    ByName(&'a str),
    ByOwner(&'a Owner),
    /// The entry whose `userCertificate` is this one.
    ByCertificate(&'a Certificate),
}

impl<'a> Lookup<'a> {
    pub(super) fn located(&self) -> Located<'a> {
        match self {
            Self::ByName(user) => Located::ByName(user),
            Self::ByOwner(_) | Self::ByCertificate(_) => Located::ByOwnerOrCertificate,
        }
    }
}

impl Authenticator {
    /// Where users are searched for.
    pub fn base(&self) -> &str {
        self.settings.base.as_ref().unwrap_or(&self.directory.settings.base)
    }

    pub fn dn_for(&self, user: &str) -> String {
        let rdn = Name::single(&self.settings.user_attribute, user);
        // The base may be empty.
        format!("{rdn},{}", self.base()).trim_end_matches(',').into()
    }

    /// The attributes that a person is given: those that the policy declares, and those that the settings name.
    pub(super) fn copied_attributes<'a>(&'a self, declared: &'a [String]) -> impl Iterator<Item = &'a String> {
        declared.iter().chain(&self.settings.string_attributes).chain(&self.settings.binary_attributes)
    }

    /// All the attributes that a search for a user asks for.
    pub fn attributes_to_request(&self, declared: &[String]) -> Vec<String> {
        let mut requested: Vec<_> = self.copied_attributes(declared).cloned().collect();
        let mut request = |name: &str| {
            if !requested.iter().any(|other| other.eq_ignore_ascii_case(name)) {
                requested.push(name.into());
            }
        };

        request(&self.settings.user_attribute);
        request(PASSWORD_RESET);
        if self.settings.kind == Kind::Pin {
            request(&self.settings.pin_attribute);
        }
        for name in entry_id::ATTRIBUTES {
            request(name);
        }
        for name in self.directory.reader().group_attributes() {
            request(name);
        }
        // An LDAP server refuses the bind of a locked account, but the embedded directory does not.
        if self.directory.is_embedded() {
            for name in locks::attributes() {
                request(name);
            }
        }
        requested
    }

    /// `condition`, and the filter that every user must match.
    pub fn with_user_filter(&self, condition: &str) -> String {
        match &self.settings.filter {
            Some(filter) => format!("(&{condition}{filter})"),
            None => condition.into(),
        }
    }

    pub fn by_name(&self, user: &str, attributes: Vec<String>) -> Query {
        self.by_filter(&equals(&self.settings.user_attribute, user), attributes)
    }

    /// Two entries are enough to show that a filter is ambiguous.
    fn by_filter(&self, condition: &str, attributes: Vec<String>) -> Query {
        let filter = self.with_user_filter(condition);
        Query { size_limit: 2, paged: false, ..Query::below(self.base(), filter, attributes) }
    }

    pub fn by_dn(&self, dn: &str, attributes: Vec<String>) -> Query {
        Query { filter: self.with_user_filter("(objectClass=*)"), ..Query::entry(dn, attributes) }
    }

    /// The one entry that the query finds. It fails if there is none, or more than one.
    pub async fn find_one(&self, reader: &Reader<'_>, query: Query) -> Result<Entry> {
        let target = SearchTarget::Filter { filter: query.filter.clone(), base: query.base.clone() };
        // A query by DN has no size limit. Its base is the user's entry, so a missing base means an unknown user.
        let is_by_dn = query.size_limit == 0;

        let mut results = reader.search(query);
        let mut entries = Vec::new();
        while let Some(found) = results.next().await {
            match found {
                Ok(Found::Entry(entry)) => entries.push(entry),
                Ok(Found::Referral(urls)) => tracing::debug!("not following a referral to {urls:?}"),
                Err(DirectoryError::Limit(Limit::Size)) if entries.len() > 1 => {}
                Err(DirectoryError::Refused(result_code::NO_SUCH_OBJECT, _)) if is_by_dn => {}
                Err(error) => return Err(error.into()),
            }
        }

        if entries.len() > 1 {
            return Err(Rejection::Ambiguous(target));
        }
        entries.pop().ok_or(Rejection::Unknown(target))
    }

    /// For someone who has proved who they are in another way, or is only being asked about.
    pub async fn look_up(&self, lookup: Lookup<'_>, declared: &[String]) -> Result<Identity> {
        let reader = self.directory.reader();
        let entry = self.find(&reader, &lookup, declared).await?;
        if locks::is_locked(&reader, &entry, Time::now()).await? {
            return Err(Rejection::Locked(entry.dn));
        }
        self.identify(&reader, &entry, lookup.located(), declared).await
    }

    /// Whether a user who is not locked has the subject's `UID`, or with none has the subject as their DN. That does
    /// not show whose a certificate is, so it must grant no rights.
    pub async fn has_user_named_by(&self, subject: &Name) -> Result<bool> {
        let at_subject = Owner { dn: subject.to_string(), ..Owner::default() };
        let lookup = subject.values("UID").next().map_or(Lookup::ByOwner(&at_subject), Lookup::ByName);
        match self.look_up(lookup, &[]).await {
            Ok(_) => Ok(true),
            Err(Rejection::Directory(error)) if error.is_outage() => Err(error.into()),
            // A directory also refuses a DN with a type that it does not know, such as `E`.
            Err(_) => Ok(false),
        }
    }

    /// The entry comes with the attributes that mark a locked account.
    pub(super) async fn find(&self, reader: &Reader<'_>, lookup: &Lookup<'_>, declared: &[String]) -> Result<Entry> {
        let attributes = self.attributes_with_locks(declared);
        match lookup {
            Lookup::ByName(user) => self.find_one(reader, self.by_name(user, attributes)).await,
            Lookup::ByOwner(owner) => self.find_owner(reader, owner, attributes).await,
            Lookup::ByCertificate(certificate) => self.find_holder(reader, certificate, attributes).await,
        }
    }

    /// Most servers compare certificates as bytes. OpenLDAP takes only a serial number and an issuer (RFC 4523, 2.5).
    async fn find_holder(
        &self,
        reader: &Reader<'_>,
        certificate: &Certificate,
        mut attributes: Vec<String>,
    ) -> Result<Entry> {
        let has_bytes = equals_bytes(CERTIFICATE_ATTRIBUTE, &certificate.der);
        let unknown = match self.find_one(reader, self.by_filter(&has_bytes, attributes.clone())).await {
            Err(unknown @ Rejection::Unknown(_)) if !self.directory.is_embedded() => unknown,
            outcome => return outcome,
        };

        let serial = BigUint::from_bytes_be(certificate.serial.bytes());
        let issuer = ldap_name(&certificate.issuer).replace('"', "\"\"");
        let assertion = format!("{{ serialNumber {serial}, issuer rdnSequence:\"{issuer}\" }}");
        attributes.push(CERTIFICATE_ATTRIBUTE.into());
        let entry = self.find_one(reader, self.by_filter(&equals("userCertificate", &assertion), attributes)).await?;
        // Anyone can make a certificate with another's serial number and issuer.
        if entry.values(CERTIFICATE_ATTRIBUTE).contains(&certificate.der) { Ok(entry) } else { Err(unknown) }
    }

    /// The entry is looked for where it was, and then, if it has moved or another has taken its place, by its id.
    async fn find_owner(&self, reader: &Reader<'_>, owner: &Owner, attributes: Vec<String>) -> Result<Entry> {
        let base = Name::parse(self.base()).map_err(Error::internal)?;
        if Name::parse(&owner.dn).is_ok_and(|dn| dn.is_within(&base)) {
            match self.find_one(reader, self.by_dn(&owner.dn, attributes.clone())).await {
                Ok(entry) if owner.id.is_none() || owner.id == entry_id::of(&entry) => return Ok(entry),
                Ok(_) | Err(Rejection::Unknown(_)) => {}
                Err(error) => return Err(error),
            }
        }

        match owner.id.as_deref().and_then(entry_id::filter) {
            Some(has_id) => self.find_one(reader, self.by_filter(&has_id, attributes)).await,
            None => Err(Rejection::Unknown(SearchTarget::DnBelow { dn: owner.dn.clone(), base: self.base().into() })),
        }
    }
}

/// The name with each attribute type as its OID, since a directory does not know short names such as `E`.
fn ldap_name(name: &Name) -> String {
    let ldap_part = |part: &NamePart| {
        let kind = AttributeType::named(&part.kind).map_or(part.kind.clone(), |known| known.oid.to_string());
        let printed = Name::single(&part.kind, &part.value).to_string();
        format!("{kind}={}", printed.split_once('=').unwrap_or_default().1)
    };
    let rdns: Vec<_> = name.rdns.iter().map(|rdn| rdn.iter().map(ldap_part).collect::<Vec<_>>().join("+")).collect();
    rdns.join(",")
}
