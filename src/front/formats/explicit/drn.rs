//! Storm's DRN format.

use hashbrown::{HashMap, HashSet};
use num_traits::ToPrimitive;

use super::{Draft, Explicit, Transition, count, fault};
use crate::basics::error::Result;
use crate::basics::source::Source;
use crate::front::model::{Model, Rewards};
use crate::front::syntax::ast::Name;
use crate::front::syntax::typeset;

/// Exit rates are rounded on their own, so they only show whether the file means something else by its numbers.
const EXIT_RATE_SLACK: f64 = 1e-4;

/// What stands before `@model`.
#[derive(Default)]
struct Header<'a> {
    is_ctmc: bool,
    states: Option<&'a str>,
    choices: Option<&'a str>,
    rewards: Vec<&'a str>,
    placeholders: Vec<(&'a str, &'a str)>,
}

/// For each reward structure, the states and their rewards.
type Amounts = Vec<Vec<(u32, u32)>>;

struct Reader<'a> {
    source: &'a Source,
    draft: Draft<'a>,
    labels: HashMap<&'a str, usize>,
    state_rewards: Amounts,
    action_rewards: Amounts,
    /// The number of states that have begun.
    states: u32,
    has_action: bool,
    /// The exit rate that the current state announces, and its first transition.
    exit: Option<(&'a str, usize)>,
    /// A double near each of the draft's numbers.
    rough: Vec<f64>,
}

pub fn parse(source: &Source) -> Result<Explicit> {
    let is_data = |line: &&str| !line.is_empty() && !line.trim_start().starts_with("//");
    let mut lines = source.text().lines().filter(is_data);
    let header = header(source, &mut lines)?;
    let lacking = |key| source.span(0, 0).error(format!("the header lacks `{key}`"));
    let size = header.states.ok_or_else(|| lacking("@nr_states"))?;
    if !header.is_ctmc {
        return Err(lacking("@type: CTMC"));
    }
    let mut draft = Draft::new(source, size)?;
    if let Some(choices) = header.choices
        && count(source, choices)? != draft.size
    {
        return Err(fault(source, choices, "a CTMC has as many choices as states"));
    }
    for (name, value) in header.placeholders {
        let value = draft.number(source, value)?;
        draft.spellings.insert(name, value);
    }
    let state_rewards = vec![Vec::new(); header.rewards.len()];
    let (action_rewards, (labels, states, has_action, exit, rough)) =
        (state_rewards.clone(), Default::default());
    let mut reader = Reader {
        source,
        draft,
        labels,
        state_rewards,
        action_rewards,
        states,
        has_action,
        exit,
        rough,
    };
    lines.map(str::trim).filter(|line| !line.is_empty()).try_for_each(|line| reader.line(line))?;
    reader.check_exit_rate()?;
    let Reader { mut draft, states, state_rewards, action_rewards, .. } = reader;
    if states as usize != draft.size {
        return Err(fault(
            source,
            size,
            format!("{size} states are announced here, but {states} follow"),
        ));
    }
    for ((name, in_states), on_actions) in
        header.rewards.into_iter().zip(state_rewards).zip(action_rewards)
    {
        let span = source.span_of(name);
        let paid =
            (!on_actions.is_empty()).then(|| (Model::UNNAMED, draft.column(&on_actions, &span)));
        let rewards = Rewards {
            state: draft.column(&in_states, &span),
            transitions: paid.into_iter().collect(),
        };
        draft.rewards.push((name.into(), rewards));
    }
    draft.finish()
}

fn header<'a>(source: &'a Source, lines: &mut impl Iterator<Item = &'a str>) -> Result<Header<'a>> {
    let (mut header, mut key) = (Header::default(), "");
    for whole in lines {
        let mut value = whole.trim();
        if value.starts_with('@') {
            (key, value) = value
                .split_once(':')
                .map_or((value, ""), |(key, value)| (key.trim(), value.trim()));
        } else if value.is_empty()
            && key == "@reward_models"
            && header.rewards.is_empty()
            && whole.chars().count() == 1
        {
            // Storm writes a space after each name, so a lone space is a structure without one.
            header.rewards.push(value);
        }
        match key {
            "@model" => return Ok(header),
            "" | "@type" | "@value_type" | "@parameters" | "@placeholders" | "@reward_models"
            | "@nr_states" | "@nr_choices"
                if value.is_empty() => {}
            "@type" if value.eq_ignore_ascii_case("ctmc") => header.is_ctmc = true,
            "@type" => {
                return Err(fault(source, value, format!("only CTMCs are supported, not {value}")));
            }
            "@value_type"
                if matches!(value.to_lowercase().as_str(), "double" | "rational" | "exact") => {}
            "@value_type" => {
                return Err(fault(
                    source,
                    value,
                    format!("values of type {value} are not supported"),
                ));
            }
            "@parameters" => {
                return Err(fault(source, value, "parametric models are not supported"));
            }
            "@placeholders" => match value.split_once(':').filter(|_| value.starts_with('$')) {
                Some((name, number)) => header.placeholders.push((name.trim(), number.trim())),
                None => {
                    return Err(fault(source, value, "expected a placeholder, such as `$0 : 1/3`"));
                }
            },
            "@reward_models" => {
                header.rewards.extend(value.split_whitespace());
                if header.rewards.iter().collect::<HashSet<_>>().len() < header.rewards.len() {
                    return Err(fault(source, value, "two reward models have one name"));
                }
            }
            "@nr_states" if header.states.is_none() => header.states = Some(value),
            "@nr_choices" if header.choices.is_none() => header.choices = Some(value),
            _ => return Err(fault(source, whole.trim(), "this is no part of a DRN header")),
        }
    }
    Err(source
        .span(source.text().len(), source.text().len())
        .error("the file ends before `@model`"))
}

/// The first word, and what follows it.
fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_at(text.find(char::is_whitespace).unwrap_or(text.len()));
    (word, rest.trim_start())
}

impl<'a> Reader<'a> {
    fn line(&mut self, line: &'a str) -> Result<()> {
        let source = self.source;
        match first_word(line) {
            ("state", rest) => self.state(rest),
            _ if self.states == 0 => Err(fault(source, line, "expected `state 0`")),
            ("action", _) if self.has_action => {
                Err(fault(source, line, "a state of a CTMC has one action only"))
            }
            // Storm merges all the actions of a state under one of their names, so the name tells nothing.
            ("action", rest) => {
                self.has_action = true;
                match self.rewards(first_word(rest).1, true)? {
                    "" => Ok(()),
                    extra => Err(fault(
                        source,
                        extra,
                        "expected rewards in brackets, or the end of the line",
                    )),
                }
            }
            _ => {
                let (target, rate) = (line.split_once(':').filter(|_| self.has_action))
                    .ok_or_else(|| {
                        fault(
                            source,
                            line,
                            "expected `state`, `action`, or after that `target : rate`",
                        )
                    })?;
                let (target, rate) = (
                    self.draft.state(source, target.trim())?,
                    self.draft.rate(source, rate.trim())?,
                );
                self.draft.transitions.push(Transition {
                    source: self.states - 1,
                    target,
                    rate,
                    action: Model::UNNAMED,
                });
                Ok(())
            }
        }
    }

    fn state(&mut self, text: &'a str) -> Result<()> {
        self.check_exit_rate()?;
        let (source, (number, mut rest)) = (self.source, first_word(text));
        if self.draft.state(source, number)? != self.states {
            return Err(fault(
                source,
                number,
                format!("expected state {}: the states come in order", self.states),
            ));
        }
        (self.states, self.has_action) = (self.states + 1, false);
        if let Some(marked) = rest.strip_prefix('!') {
            let (rate, after) = first_word(marked);
            (self.exit, rest) = (Some((rate, self.draft.transitions.len())), after);
        }
        rest = self.rewards(rest, false)?;
        while !rest.is_empty() {
            let (name, after) = match rest.strip_prefix('"') {
                Some(quoted) => quoted
                    .split_once('"')
                    .ok_or_else(|| fault(source, rest, "this quote is not closed"))?,
                None if rest.starts_with(['[', '{', '!']) => {
                    return Err(fault(source, rest, "expected a label"));
                }
                None => first_word(rest),
            };
            let place = *self.labels.entry(name).or_insert_with(|| {
                self.draft
                    .labels
                    .push((Name { text: name.into(), span: source.span_of(name) }, Vec::new()));
                self.draft.labels.len() - 1
            });
            self.draft.labels[place].1.push(self.states - 1);
            rest = after.trim_start();
        }
        Ok(())
    }

    /// Reads the rewards with which `text` may start, and returns the rest.
    fn rewards(&mut self, text: &'a str, of_action: bool) -> Result<&'a str> {
        let Some(opened) = text.strip_prefix('[') else { return Ok(text) };
        let (list, rest) = opened
            .split_once(']')
            .ok_or_else(|| fault(self.source, text, "this `[` is not closed"))?;
        let amounts = if of_action { &mut self.action_rewards } else { &mut self.state_rewards };
        if list.split(',').count() != amounts.len() {
            let error = fault(
                self.source,
                list,
                format!("`@reward_models` names {} reward model(s)", amounts.len()),
            );
            let has_comma = (0..list.len()).any(|at| typeset::is_at_decimal_comma(list, at));
            return Err(error.hint_if(has_comma.then(|| typeset::DECIMAL_COMMA.into())));
        }
        for (word, entries) in list.split(',').zip(amounts) {
            let amount = self.draft.number(self.source, word.trim())?;
            entries.extend(
                (!self.draft.numbers.get(amount).is_zero()).then_some((self.states - 1, amount)),
            );
        }
        Ok(rest.trim_start())
    }

    /// Refuses a state whose transitions were cut short, or are probabilities.
    fn check_exit_rate(&mut self) -> Result<()> {
        let Some((word, first)) = self.exit.take() else { return Ok(()) };
        let announced = self.draft.rate(self.source, word)?;
        let mut rough = |number: u32| {
            let near =
                |index| self.draft.numbers.get(index).rational().and_then(|value| value.to_f64());
            let missing = self.rough.len() as u32..=number;
            self.rough.extend(missing.map(|index| near(index).unwrap_or(f64::NAN)));
            self.rough[number as usize]
        };
        let sum: f64 =
            self.draft.transitions[first..].iter().map(|transition| rough(transition.rate)).sum();
        if (sum - rough(announced)).abs() > EXIT_RATE_SLACK * sum + f64::MIN_POSITIVE {
            return Err(fault(
                self.source,
                word,
                format!("the rates out of this state add up to {sum}"),
            ));
        }
        Ok(())
    }
}
