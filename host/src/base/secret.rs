//! Passwords, PINs and tokens: wiped when dropped, and never printed.

use std::{fmt, io::IsTerminal, path::Path};

use zeroize::Zeroizing;

use crate::base::{
    doubts,
    files::{self, FileError},
    text,
};

#[derive(Debug, thiserror::Error)]
pub enum SecretError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("{} is empty", .0.display())]
    EmptyFile(std::path::PathBuf),
    #[error(transparent)]
    Terminal(#[from] std::io::Error),
    #[error("{prompt}: none was given; type it, pipe it in, or set {variable}")]
    NotGiven { prompt: String, variable: String },
}

/// It cannot be serialised, so it cannot reach the store or a reply by accident.
#[derive(Clone, Default, serde::Deserialize, utoipa::ToSchema)]
#[serde(transparent)]
#[schema(value_type = String, format = Password)]
pub struct Secret(Zeroizing<String>);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(Zeroizing::new(text.into()))
    }

    /// Each character has five random bits, and none of them looks like another.
    pub fn generate(length: usize) -> Self {
        const ALPHABET: &[u8; 32] = b"abcdefghijkmnpqrstuvwxyz23456789";
        let mut text = String::with_capacity(length);
        for _ in 0..length {
            let [byte] = random();
            text.push(char::from(ALPHABET[usize::from(byte) % ALPHABET.len()]));
        }
        Self::new(text)
    }

    /// The first line of a file.
    pub fn read(path: &Path) -> Result<Self, SecretError> {
        let bytes = Zeroizing::new(files::read(path)?);
        let content = Zeroizing::new(text::decode(&bytes));
        let line = content.lines().find(|line| !line.is_empty()).ok_or_else(|| SecretError::EmptyFile(path.into()))?;
        doubts::warn_of_secret(path, &bytes, line);
        Ok(Self::new(line))
    }

    /// From an environment variable, or else typed at the terminal or piped in.
    pub fn from_user(variable: &str, prompt: &str) -> Result<Self, SecretError> {
        let given = match std::env::var(variable) {
            Ok(value) => value,
            Err(_) if std::io::stdin().is_terminal() => rpassword::prompt_password(format!("{prompt}: "))?,
            Err(_) => std::io::stdin().lines().next().transpose()?.unwrap_or_default(),
        };
        if given.is_empty() {
            return Err(SecretError::NotGiven { prompt: prompt.into(), variable: variable.into() });
        }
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
