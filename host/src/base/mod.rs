//! What every layer uses, and that knows nothing of certificates or directories.

pub mod background;
pub mod base64;
pub mod csv;
pub mod digest;
pub mod doubts;
pub mod error;
pub mod file_set;
pub mod files;
pub mod gate;
pub mod limits;
pub mod metrics;
pub mod problem;
pub mod secret;
pub mod secret_file;
#[path = "../../sdk/stringprep.rs"]
pub mod stringprep;
pub mod text;
pub mod text_stream;
pub mod time;
pub mod toml_text;
