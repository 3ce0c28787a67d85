//! How the command line spells the values of the lower layers' enums.

use clap::{ValueEnum, builder::PossibleValue};

use crate::model::revocation::Reason;

impl ValueEnum for Reason {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()))
    }
}
