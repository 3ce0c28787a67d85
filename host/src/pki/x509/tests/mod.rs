pub mod forge;
mod leniency;
mod second_opinion;
