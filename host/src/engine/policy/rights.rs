//! The resources and rights that guard Kennel's own routes. Dogtag's names are used where it has them.

use crate::model::{
    contract::{Mode, Question},
    subsystem::Subsystem,
};

#[derive(Clone, Copy, Debug)]
pub struct Right {
    pub resource: &'static str,
    pub name: &'static str,
}

impl Right {
    const fn new(resource: &'static str, name: &'static str) -> Self {
        Self { resource, name }
    }

    /// The mode is never top-down, because in that mode a resource with no entries is open to all.
    pub fn question(self) -> Question {
        Question::access(self.resource, self.name, Mode::Standard)
    }
}

/// Lets a route name its right in its signature.
pub trait Needs: Send + Sync {
    fn right(subsystem: Subsystem) -> Right;
}

macro_rules! rights {
    ($($name:ident = $resource:literal $right:literal;)+) => {
        $(
            pub struct $name;

            impl Needs for $name {
                fn right(_: Subsystem) -> Right {
                    Right::new($resource, $right)
                }
            }
        )+

        const OF_ROUTES: &[Right] = &[$(Right::new($resource, $right)),+];
    };
}

pub struct LogIn;

impl Needs for LogIn {
    fn right(subsystem: Subsystem) -> Right {
        let resource = match subsystem {
            Subsystem::Ca => "certServer.ca.account",
            Subsystem::Kra => "certServer.kra.account",
            Subsystem::Ocsp => "certServer.ocsp.account",
        };
        Right::new(resource, "login")
    }
}

pub const ENROLL: Right = Right::new("certServer.ee.request.enrollment", "submit");
pub const DELEGATE: Right = Right::new("kennel.decisions", "delegate");
pub const LIST_ALL_CERTIFICATES: Right = Right::new("certServer.ca.certificates", "list");
pub const REVOKE_OWN: Right = Right::new("certServer.ee.certificate", "revoke");
pub const REVOKE_ANY: Right = Right::new("certServer.ca.certificate", "revoke");
pub const LIST_ALL_REQUESTS: Right = Right::new("certServer.ca.requests", "list");
pub const APPROVE: Right = Right::new("certServer.ca.request.profile", "approve");

rights! {
    ReadPolicy = "certServer.policy.configuration" "read";
    ChangePolicy = "certServer.policy.configuration" "modify";
    ReadAcls = "certServer.acl.configuration" "read";
    ChangeAcls = "certServer.acl.configuration" "modify";
    Explain = "kennel.policy" "explain";
    Replay = "kennel.policy" "replay";
    Shadow = "kennel.policy" "shadow";
    ReviewAccess = "kennel.review" "access";
    ReviewImpact = "kennel.review" "impact";
    ReviewDrift = "kennel.review" "drift";
    ReadAudit = "certServer.log.content.signedAudit" "read";
    ReadAuthenticators = "certServer.auth.configuration" "read";
    ReadCertificate = "certServer.ee.certificate" "read";
    ListOwnCertificates = "certServer.ee.certificates" "list";
    Release = "certServer.ca.certificate" "unrevoke";
    ReadOwnRequests = "certServer.ee.requestStatus" "read";
    ReviewRequests = "certServer.ca.request.profile" "read";
    ReadDomain = "certServer.securitydomain.domainxml" "read";
    ChangeDomain = "certServer.securitydomain.domainxml" "modify";
    ListIssuers = "certServer.ocsp.cas" "list";
    AddIssuer = "certServer.ocsp.ca" "add";
    AddCrl = "certServer.ocsp.crl" "add";
    ReadKeys = "certServer.kra.keys" "list";
    ArchiveKey = "certServer.kra.request" "submit";
    RecoverKey = "certServer.kra.key" "recover";
    DownloadKey = "certServer.kra.key" "download";
    ListRecoveries = "certServer.kra.requests" "list";
}

/// Each right that a CA asks about.
pub fn of_a_ca() -> impl Iterator<Item = Right> {
    let others = [ENROLL, DELEGATE, LIST_ALL_CERTIFICATES, REVOKE_OWN, REVOKE_ANY, LIST_ALL_REQUESTS, APPROVE];
    let other_services = ["certServer.kra.", "certServer.ocsp.", "certServer.securitydomain."];
    let is_own = move |right: &Right| !other_services.iter().any(|prefix| right.resource.starts_with(prefix));
    OF_ROUTES.iter().copied().filter(is_own).chain(others).chain([LogIn::right(Subsystem::Ca)])
}
