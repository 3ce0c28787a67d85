//! Why some bytes or values are not acceptable X.509.

use der::ErrorKind;

use super::{
    Format, crl::CrlError, csr::CsrError, key::KeyError, name::NameError, pem::PemError, signature::SignatureError,
};
use crate::model::oid::{NotAnOid, Oid};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("the data is cut off")]
    CutOff,
    #[error("{0} unexpected bytes follow the data")]
    TrailingBytes(der::Length),
    #[error("a length is wrong, or is not in DER's form")]
    BadLength,
    #[error("it is damaged, or the program that made it wrote it wrongly; get it again from there (ASN.1: {0})")]
    Der(ErrorKind),
    #[error("it is {found}, not {wanted}")]
    OtherFormat { found: Format, wanted: Format },
    #[error("it is nested more than {0} deep")]
    TooDeep(usize),
    #[error("{0:?} is not a date")]
    BadTime(String),
    #[error("a string is not valid in its encoding")]
    BadString,
    #[error("a number is out of range")]
    OutOfRange,
    #[error("a bit string is not a whole number of bytes")]
    SpareBits,
    #[error("{0:?} is not ASCII")]
    NotAscii(String),
    #[error("a name is not ASCII; write an international domain in Punycode")]
    NameNotAscii,
    #[error("{0:?} is not an IP address")]
    NotAnAddress(String),
    #[error("an IP address has the wrong length")]
    AddressLength,
    #[error("names of type {0} are not supported")]
    UnsupportedNameType(u32),
    #[error("a subtree is not a name of any kind")]
    NotASubtree,
    #[error("a notice holds a control character")]
    NoticeWithControl,
    #[error("a notice has {0} characters; it may have 1 to 200")]
    NoticeLength(usize),
    #[error("{0} is not a policy qualifier")]
    UnknownQualifier(Oid),
    #[error("{} appears twice", .0.name())]
    RepeatedExtension(Oid),
    #[error("it holds no certificate")]
    NoCertificate,
    #[error("{}: {}", .0.name(), .1)]
    InExtension(Oid, Box<Error>),
    #[error("the subject: {0}")]
    InSubject(Box<Error>),
    #[error("PKCS #7: {0}")]
    InPkcs7(Box<Error>),
    #[error(transparent)]
    Oid(#[from] NotAnOid),
    #[error(transparent)]
    Name(#[from] NameError),
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Signature(#[from] SignatureError),
    #[error(transparent)]
    Pem(#[from] PemError),
    #[error(transparent)]
    Csr(#[from] CsrError),
    #[error(transparent)]
    Crl(#[from] CrlError),
}

impl Error {
    pub(super) fn in_extension(self, oid: &Oid) -> Self {
        Self::InExtension(oid.clone(), Box::new(self))
    }

    pub fn in_subject(self) -> Self {
        Self::InSubject(Box::new(self))
    }
}

impl From<der::Error> for Error {
    fn from(error: der::Error) -> Self {
        match error.kind() {
            ErrorKind::Incomplete { .. } => Self::CutOff,
            ErrorKind::TrailingData { remaining, .. } => Self::TrailingBytes(remaining),
            ErrorKind::Length { .. } | ErrorKind::Overlength | ErrorKind::IndefiniteLength => Self::BadLength,
            other => Self::Der(other),
        }
    }
}
