//! The engines, which find or enclose the values of a plan; the ladder, which asks them until a
//! property is decided; and the search for a certificate's evidence.

pub mod certify;
pub mod context;
pub mod convert;
pub mod duration;
pub mod enclose;
pub mod exact;
pub mod instructions;
pub mod interval;
pub mod ladder;
pub mod linear;
pub mod lump;
pub mod scalar;
pub mod transient;
