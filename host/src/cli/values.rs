//! How the command line spells socket addresses, input fields, and the values of the lower layers' enums.

use std::net::SocketAddr;

use clap::{ValueEnum, builder::PossibleValue};

use crate::{
    adapters::{directory::Scope, sandbox::World, store::certificates},
    base::text::printable,
    engine::policy::{Inputs, source::DecisionMode},
    model::revocation::Reason,
    pki::keys::KeyType,
    services::{ca::requests, kra::SecretKind},
};

pub fn socket(text: &str) -> Result<SocketAddr, &'static str> {
    let numeric = text.replacen("localhost:", "127.0.0.1:", 1);
    numeric.parse().map_err(|_| "give an address and a port, such as 127.0.0.1:8443")
}

pub fn name_and_value(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("give NAME=VALUE")?;
    Ok((name.into(), value.into()))
}

/// What `--input` gave. A field has one value, so a second is refused rather than one of them lost.
pub fn inputs(given: &[(String, String)]) -> anyhow::Result<Inputs> {
    let mut inputs = Inputs::default();
    for (name, value) in given {
        let earlier = inputs.0.insert(name.clone(), value.clone());
        anyhow::ensure!(earlier.is_none(), "--input gives `{}` twice, and a field takes one value", printable(name));
    }
    Ok(inputs)
}

/// The `match` makes a new variant an error here until it has a spelling.
macro_rules! spell {
    ($name:ty { $($variant:ident => $value:expr),+ $(,)? }) => {
        impl ValueEnum for $name {
            fn value_variants<'a>() -> &'a [Self] {
                &[$(Self::$variant),+]
            }

            fn to_possible_value(&self) -> Option<PossibleValue> {
                Some(match self {
                    $(Self::$variant => PossibleValue::from($value)),+
                })
            }
        }
    };
}

spell!(Scope { Base => "base", One => "one", Sub => "sub" });
spell!(World { Subject => "subject", Extensions => "extensions", Authorizer => "authorizer", Evaluator => "evaluator", Profile => "profile" });
spell!(requests::Status { Pending => "pending", Complete => "complete", Rejected => "rejected", Canceled => "canceled" });
spell!(certificates::Status {
    Valid => "valid",
    Revoked => PossibleValue::new("revoked").help("On hold too"),
    Expired => "expired",
});
spell!(DecisionMode {
    Standard => PossibleValue::new("standard").aliases(["default", "deny,allow", "allow,deny"]),
    TopDown => "top-down",
});
spell!(KeyType {
    P256 => "p256",
    P384 => "p384",
    P521 => "p521",
    Rsa2048 => "rsa2048",
    Rsa3072 => "rsa3072",
    Rsa4096 => "rsa4096",
    Rsa8192 => "rsa8192",
    Ed25519 => "ed25519",
    MlDsa44 => PossibleValue::new("mldsa44").alias("ml-dsa-44"),
    MlDsa65 => PossibleValue::new("mldsa65").alias("ml-dsa-65"),
    MlDsa87 => PossibleValue::new("mldsa87").alias("ml-dsa-87"),
});
spell!(SecretKind {
    PrivateKey => PossibleValue::new("private-key").help("In PKCS #8"),
    SymmetricKey => "symmetric-key",
    Passphrase => "passphrase",
});

impl ValueEnum for Reason {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()))
    }
}
