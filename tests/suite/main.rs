//! Tests of the product from outside, as one program so that it is linked once.

mod archives;
mod audits;
mod automata;
mod certificate_rules;
mod certificates;
mod common;
mod csl;
mod dialects;
mod documents;
mod durations;
mod durations_random;
mod exact;
mod formats;
mod inputs;
mod jani;
mod language;
mod layers;
mod mutation;
mod mutations;
mod paths;
mod program;
mod random;
mod rewards;
mod soundness;
mod statements;
mod studies;
