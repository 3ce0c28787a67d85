//! Passwords, PINs and tokens: wiped when dropped, and never printed.

use std::{fmt, io::IsTerminal, path::Path};

use zeroize::Zeroizing;

use crate::base::{files, text};

/// It cannot be serialised, so it cannot reach the store or a reply by accident.
#[derive(Clone, Default, serde::Deserialize, utoipa::ToSchema)]
#[serde(transparent)]
#[schema(value_type = String, format = Password)]
pub struct Secret(Zeroizing<String>);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(Zeroizing::new(text.into()))
    }

    /// Five bits of chance in each character, none of which looks like another.
    pub fn generate(length: usize) -> Self {
        let letter = |_| char::from(b"abcdefghijkmnpqrstuvwxyz23456789"[usize::from(random::<1>()[0] % 32)]);
        Self::new((0..length).map(letter).collect::<String>())
    }

    /// The first line of a file.
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let content = Zeroizing::new(text::decode(&Zeroizing::new(files::read(path)?)));
        let line = content.lines().find(|line| !line.is_empty());
        line.map(Self::new).ok_or_else(|| anyhow::anyhow!("{} is empty", path.display()))
    }

    /// From an environment variable, or else typed at the terminal or piped in.
    pub fn from_user(variable: &str, prompt: &str) -> anyhow::Result<Self> {
        let given = match std::env::var(variable) {
            Ok(value) => value,
            Err(_) if std::io::stdin().is_terminal() => rpassword::prompt_password(format!("{prompt}: "))?,
            Err(_) => std::io::stdin().lines().next().transpose()?.unwrap_or_default(),
        };
        anyhow::ensure!(!given.is_empty(), "{prompt}: none was given; type it, pipe it in, or set {variable}");
        Ok(Self::new(given))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl std::str::FromStr for Secret {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self::new(text))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("<secret>")
    }
}

pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).expect("AWS-LC aborts rather than return without random bytes");
    bytes
}

/// Takes the same time wherever the two differ.
pub fn same(left: &[u8], right: &[u8]) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(left, right).is_ok()
}
