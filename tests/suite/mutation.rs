//! Texts with one random fault.

use std::time::{Duration, Instant};

/// The first `count` seeds, and more for as long as `LINDEMANN_FUZZ_SECONDS` says.
pub fn seeds(count: u64) -> impl Iterator<Item = u64> {
    let seconds = std::env::var("LINDEMANN_FUZZ_SECONDS").map_or(0, |text| text.parse().unwrap());
    let end = Instant::now() + Duration::from_secs(seconds);
    (0..).take_while(move |seed| *seed < count || Instant::now() < end)
}

/// Moves, drops or replaces what stands between two separators.
pub fn mutated(text: &str, rng: &mut fastrand::Rng) -> String {
    const ODD: [&str; 12] =
        ["", "0", "-1", "4294967296", "1/0", "é", "\"", "[", "null", "true", "\n", "\n# Labels\n"];
    let mut pieces: Vec<&str> =
        text.split_inclusive([' ', '\n', ',', ':', '{', '}', '[', ']', '(', ')']).collect();
    let mut spliced = String::new();
    let at = rng.usize(..pieces.len());
    let other = rng.usize(..pieces.len());
    match rng.u8(..5) {
        0 => pieces.swap(at, other),
        1 => pieces.truncate(at),
        2 => drop(pieces.remove(at)),
        kind => {
            let new = if kind == 3 {
                ODD[rng.usize(..ODD.len())]
            } else {
                pieces[other].trim_end_matches([' ', ',', ':', '}'])
            };
            spliced.extend(new.chars().chain(pieces[at].chars().last()));
            pieces[at] = &spliced;
        }
    }
    pieces.concat()
}

const NASTY: [&str; 14] = [
    "0",
    "-1",
    "1e400",
    "1e-400",
    "9223372036854775807",
    "1/0",
    "inf",
    "(",
    "]",
    "\"",
    "//",
    "\u{2264}",
    "true",
    "#",
];

/// Words and numbers, and each other character on its own.
fn tokens(text: &str) -> Vec<&str> {
    let is_word = |c: char| c.is_alphanumeric() || c == '.';
    let starts = text
        .char_indices()
        .filter(|(at, c)| !(is_word(*c) && text[..*at].ends_with(is_word)))
        .map(|(at, _)| at);
    starts
        .chain([text.len()])
        .collect::<Vec<_>>()
        .windows(2)
        .map(|ends| &text[ends[0]..ends[1]])
        .collect()
}

/// Mostly swaps a token for one of its own kind, so that many results still parse and get deep into
/// the checker.
pub fn respelt(text: &str, rng: &mut fastrand::Rng) -> String {
    let pool = tokens(text);
    let mut tokens = pool.clone();
    let kind = |token: &str| {
        token.chars().next().map(|c| (c.is_alphabetic(), c.is_numeric(), c.is_whitespace()))
    };
    for _ in 0..rng.usize(1..3) {
        let at = rng.usize(..tokens.len());
        let alike: Vec<&str> = pool
            .iter()
            .chain(&NASTY)
            .copied()
            .filter(|other| kind(other) == kind(tokens[at]))
            .collect();
        match rng.u8(..8) {
            0 => drop(tokens.remove(at)),
            1 => tokens.insert(at, NASTY[rng.usize(..NASTY.len())]),
            2 => tokens.insert(at, pool[rng.usize(..pool.len())]),
            _ => tokens[at] = alike[rng.usize(..alike.len())],
        }
    }
    tokens.concat()
}
