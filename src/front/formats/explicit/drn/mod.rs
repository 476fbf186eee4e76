//! Storm's DRN format. After a header, each state stands with its exit rate, rewards and labels,
//! its one action with the rewards for leaving, and its targets with their rates:
//!
//! ```text
//! state 0 !2.5 [1, 0] init
//!     action 0 [0, 3]
//!         1 : 2.5
//! ```

mod header;

use hashbrown::HashMap;
use header::Header;
use num_traits::ToPrimitive;

use super::draft::Transition;
use super::{Draft, EXIT_RATE_SLACK, Explicit, count, fault};
use crate::basics::error::{Error, Result};
use crate::basics::number::Table;
use crate::basics::source::Source;
use crate::front::model::{Model, Rewards};
use crate::front::syntax::typeset;

/// One reward structure, as pairs of a state and the index of a number other than 0.
#[derive(Default)]
struct Amounts<'a> {
    name: &'a str,
    for_staying: Vec<(u32, u32)>,
    for_leaving: Vec<(u32, u32)>,
}

/// What a list of rewards belongs to.
#[derive(Clone, Copy)]
enum Owner {
    State,
    Action,
}

/// The exit rate that a state announces.
struct Exit<'a> {
    word: &'a str,
    /// The index of the state's first transition in the draft.
    first_transition: usize,
}

struct Reader<'a> {
    source: &'a Source,
    draft: Draft<'a>,
    /// The index of each label in the draft.
    labels: HashMap<&'a str, usize>,
    rewards: Vec<Amounts<'a>>,
    /// The number of states that have begun. The last of them is the current one.
    states: u32,
    has_action: bool,
    exit: Option<Exit<'a>>,
    /// A double near each of the draft's first numbers.
    doubles: Vec<f64>,
}

pub fn parse(source: &Source) -> Result<Explicit> {
    let is_data = |line: &&str| !line.is_empty() && !line.trim_start().starts_with("//");
    let mut lines = source.text().lines().filter(is_data);
    let header = Header::read(source, &mut lines)?;
    let names = header.reward_names(lines.clone().find_map(reward_list));
    let mut reader = Reader::new(source, &header, &names)?;
    for line in lines.map(str::trim).filter(|line| !line.is_empty()) {
        reader.line(line)?;
    }
    reader.finish()
}

/// What stands in the brackets of a line, if it has rewards. A label in quotes may hold a bracket.
fn reward_list(line: &str) -> Option<&str> {
    let (before, rest) = line.split_once('[')?;
    let (list, _) = rest.split_once(']')?;
    (before.ends_with(char::is_whitespace) && !before.contains('"')).then_some(list)
}

/// The first word, and what follows it.
fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_at(text.find(char::is_whitespace).unwrap_or(text.len()));
    (word, rest.trim_start())
}

impl<'a> Reader<'a> {
    fn new(source: &'a Source, header: &Header<'a>, names: &[&'a str]) -> Result<Reader<'a>> {
        let lacking = |key| source.span(0, 0).error(format!("the header lacks `{key}`"));
        let size = header.states.ok_or_else(|| lacking("@nr_states"))?;
        if !header.is_ctmc {
            return Err(lacking("@type: CTMC"));
        }
        let mut draft = Draft::announced(source, size)?;
        if let Some(choices) = header.choices
            && count(source, choices)? != draft.size
        {
            return Err(fault(source, choices, "a CTMC has as many choices as states"));
        }
        for (name, value) in &header.placeholders {
            let value = draft.number(source, value)?;
            draft.spellings.insert(name, value);
        }
        Ok(Reader {
            source,
            draft,
            labels: HashMap::new(),
            rewards: names.iter().map(|name| Amounts { name, ..Amounts::default() }).collect(),
            states: 0,
            has_action: false,
            exit: None,
            doubles: Vec::new(),
        })
    }

    fn fault(&self, part: &str, message: impl ToString) -> Error {
        fault(self.source, part, message)
    }

    fn line(&mut self, line: &'a str) -> Result<()> {
        match first_word(line) {
            ("state", rest) => self.state(rest),
            _ if self.states == 0 => Err(self.fault(line, "expected `state 0`")),
            ("action", _) if self.has_action => {
                Err(self.fault(line, "a state of a CTMC has one action only"))
            }
            ("action", rest) => self.action(rest),
            _ => self.transition(line),
        }
    }

    fn state(&mut self, text: &'a str) -> Result<()> {
        self.check_exit_rate()?;
        let (number, mut rest) = first_word(text);
        if self.draft.state(self.source, number)? != self.states {
            let message = format!("expected state {}: the states come in order", self.states);
            return Err(self.fault(number, message));
        }
        self.states += 1;
        self.has_action = false;
        if let Some(marked) = rest.strip_prefix('!') {
            let (word, after) = first_word(marked);
            self.exit = Some(Exit { word, first_transition: self.draft.transitions.len() });
            rest = after;
        }
        rest = self.rewards(rest, Owner::State)?;
        while !rest.is_empty() {
            rest = self.label(rest)?;
        }
        Ok(())
    }

    /// Reads the label with which `text` starts, and returns the rest.
    fn label(&mut self, text: &'a str) -> Result<&'a str> {
        if text.starts_with(['[', '{', '!']) {
            return Err(self.fault(text, "expected a label"));
        }
        let (name, rest) = match text.strip_prefix('"') {
            Some(quoted) => quoted
                .split_once('"')
                .ok_or_else(|| self.fault(text, "this quote is not closed"))?,
            None => first_word(text),
        };
        let index = *(self.labels.entry(name))
            .or_insert_with(|| self.draft.add_label(name, self.source.span_of(name)));
        self.draft.labels[index].states.push(self.states - 1);
        Ok(rest.trim_start())
    }

    fn action(&mut self, text: &'a str) -> Result<()> {
        self.has_action = true;
        // Storm merges all the actions of a state under one name, which so tells nothing.
        let (_name, rest) = first_word(text);
        match self.rewards(rest, Owner::Action)? {
            "" => Ok(()),
            extra => Err(self.fault(extra, "expected rewards in brackets, or the end of the line")),
        }
    }

    fn transition(&mut self, line: &'a str) -> Result<()> {
        let Some((target, rate)) = line.split_once(':').filter(|_| self.has_action) else {
            let message = "expected `state`, `action`, or after that `target : rate`";
            return Err(self.fault(line, message));
        };
        let transition = Transition {
            source: self.states - 1,
            target: self.draft.state(self.source, target.trim())?,
            rate: self.draft.rate(self.source, rate.trim())?,
            action: Model::UNNAMED,
        };
        self.draft.transitions.push(transition);
        Ok(())
    }

    /// Reads the rewards with which `text` may start, and returns the rest.
    fn rewards(&mut self, text: &'a str, owner: Owner) -> Result<&'a str> {
        let Some(opened) = text.strip_prefix('[') else { return Ok(text) };
        let (list, rest) =
            opened.split_once(']').ok_or_else(|| self.fault(text, "this `[` is not closed"))?;
        if list.split(',').count() != self.rewards.len() {
            let message = format!("`@reward_models` names {} reward model(s)", self.rewards.len());
            let hint = has_decimal_comma(list).then(|| typeset::DECIMAL_COMMA.into());
            return Err(self.fault(list, message).hint_if(hint));
        }
        for (word, amounts) in list.split(',').zip(&mut self.rewards) {
            let amount = self.draft.number(self.source, word.trim())?;
            let entries = match owner {
                Owner::State => &mut amounts.for_staying,
                Owner::Action => &mut amounts.for_leaving,
            };
            if amount != Table::ZERO {
                entries.push((self.states - 1, amount));
            }
        }
        Ok(rest.trim_start())
    }

    /// A double near the draft's number with this index.
    fn double(&mut self, number: u32) -> f64 {
        for index in self.doubles.len() as u32..=number {
            let near = self.draft.numbers.get(index).rational().and_then(|value| value.to_f64());
            self.doubles.push(near.unwrap_or(f64::NAN));
        }
        self.doubles[number as usize]
    }

    /// The exit rate is not used, but shows transitions that were cut short or are probabilities.
    #[expect(clippy::float_arithmetic, reason = "this can only refuse a file")]
    fn check_exit_rate(&mut self) -> Result<()> {
        let Some(exit) = self.exit.take() else { return Ok(()) };
        let announced = self.draft.rate(self.source, exit.word)?;
        let mut sum = 0.0;
        for index in exit.first_transition..self.draft.transitions.len() {
            sum += self.double(self.draft.transitions[index].rate);
        }
        if (sum - self.double(announced)).abs() > EXIT_RATE_SLACK * sum + f64::MIN_POSITIVE {
            let message = format!("the rates out of this state add up to {sum}");
            return Err(self.fault(exit.word, message));
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Explicit> {
        self.check_exit_rate()?;
        let Reader { source, mut draft, states, rewards, .. } = self;
        if states as usize != draft.size {
            let message = format!("{} states are announced here, but {states} follow", draft.size);
            return Err(draft.span.error(message));
        }
        for amounts in rewards {
            let span = source.span_of(amounts.name);
            let state = draft.column(&amounts.for_staying, &span);
            let mut transitions = Vec::new();
            if !amounts.for_leaving.is_empty() {
                transitions.push((Model::UNNAMED, draft.column(&amounts.for_leaving, &span)));
            }
            draft.rewards.push((amounts.name.into(), Rewards { state, transitions }));
        }
        Ok(draft.finish()?.with_unordered_rewards())
    }
}

fn has_decimal_comma(list: &str) -> bool {
    (0..list.len()).any(|position| typeset::is_at_decimal_comma(list, position))
}
