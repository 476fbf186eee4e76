//! Names that other tools accept.

use hashbrown::{HashMap, HashSet};

/// PRISM's importer refuses these as names of actions, labels and reward structures.
const KEYWORDS: &str = "A bool clock const ctmc C double dtmc E endinit endinvariant endmodule \
    endobservables endrewards endsystem false formula filter func F global G init invariant I int \
    label max maxmax maxmin mdp min minmax minmin module X nondeterministic observable observables \
    P Pmax Pmaxmax Pmaxmin Pmin Pminmax Pminmin pomdp popta prob probabilistic pta rate rewards R \
    Rmax Rmaxmax Rmaxmin Rmin Rminmax Rminmin S stochastic system true U W";

/// A name as one word, which no format mistakes for its own punctuation.
pub fn word(name: &str) -> String {
    let start = if name.starts_with(char::is_numeric) { "_" } else { "" };
    start.chars().chain(name.chars().map(|c| if c.is_alphanumeric() { c } else { '_' })).collect()
}

/// A name as an identifier of the PRISM language.
pub fn identifier(name: &str) -> String {
    let word = word(name).replace(|c: char| !c.is_ascii(), "_");
    if KEYWORDS.split(' ').any(|keyword| keyword == word) { word + "_" } else { word }
}

/// Each name as `spell` has it, lengthened where two that differ would become one. A note tells of
/// each change; `what` says what the names are of.
pub fn respell(
    names: &[&str],
    spell: fn(&str) -> String,
    what: &str,
    notes: &mut Vec<String>,
) -> Vec<String> {
    let mut taken: HashSet<String> = names.iter().map(|name| name.to_string()).collect();
    let mut spellings = HashMap::new();
    for name in names {
        spellings.entry(*name).or_insert_with(|| {
            let mut spelling = spell(name);
            if spelling != *name {
                while !taken.insert(spelling.clone()) {
                    spelling.push('_');
                }
                notes.push(format!("the {what} {name:?} is written as {spelling}"));
            }
            spelling
        });
    }
    names.iter().map(|name| spellings[name].clone()).collect()
}
