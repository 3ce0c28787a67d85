//! For those who write policies: new projects, and building them into components.

pub mod build;
pub mod scaffold;
