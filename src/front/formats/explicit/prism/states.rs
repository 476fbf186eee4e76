//! The sections that say something of each state: its variables, labels and rewards.

use hashbrown::{HashMap, HashSet};

use super::section::{Section, data_lines, words};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::formats::explicit::{Draft, count};
use crate::front::model::expr::Type;
use crate::front::model::{Column, Expr};

/// A variable of a .sta file.
struct Variable<'a> {
    name: &'a str,
    /// That of its first value.
    value_type: Option<Type>,
    /// Each state so far, with the variable's value there.
    values: Vec<(u32, i64)>,
}

impl Variable<'_> {
    /// The value that `word` spells, if it is of the variable's type.
    fn value(&mut self, word: &str) -> Option<i64> {
        let (value, value_type) = match word.parse::<bool>() {
            Ok(truth) => (truth.into(), Type::Bool),
            Err(_) => (word.parse().ok()?, Type::Int),
        };
        (*self.value_type.get_or_insert(value_type) == value_type).then_some(value)
    }
}

impl<'a> Section<'a> {
    /// The items of a list such as `(a,b)`.
    fn tuple(&self, text: &'a str) -> Result<impl Iterator<Item = &'a str> + use<'a>> {
        match text.trim().strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
            Some(inside) => Ok(inside.split_terminator(',').map(str::trim)),
            None => Err(self.fault(text, "expected a list in parentheses, such as `(a,b)`")),
        }
    }

    /// The state before the colon of a line, and the text after it.
    fn numbered(&self, draft: &Draft, line: &'a str) -> Result<(u32, &'a str)> {
        let (state, rest) =
            line.split_once(':').ok_or_else(|| self.fault(line, "expected a state and a `:`"))?;
        Ok((draft.state(self.source, state.trim())?, rest))
    }

    /// Reads a head such as `(s,b)`, and lines such as `0:(3,true)`.
    pub fn states(&self, draft: &mut Draft) -> Result<()> {
        let declare = |name| Variable { name, value_type: None, values: Vec::new() };
        let mut variables: Vec<Variable> = self.tuple(self.head)?.map(declare).collect();
        let mut is_listed = vec![false; draft.size];
        for line in data_lines(self.body) {
            let (state, values) = self.numbered(draft, line)?;
            if std::mem::replace(&mut is_listed[state as usize], true) {
                return Err(self.fault(line, "this state is listed twice"));
            }
            if self.tuple(values)?.count() != variables.len() {
                return Err(self.fault(values, format!("expected {} values", variables.len())));
            }
            for (word, variable) in self.tuple(values)?.zip(&mut variables) {
                let value = variable.value(word).ok_or_else(|| {
                    self.fault(word, "a variable holds either integers or truth values")
                })?;
                variable.values.push((state, value));
            }
        }
        if let Some(state) = is_listed.iter().position(|listed| !listed) {
            return Err(self.fault(self.head, format!("state {state} is missing from this list")));
        }
        for Variable { name, value_type, values } in variables {
            let values = values.into_iter().map(|(state, value)| (state, Real::from(value)));
            let span = self.source.span_of(name);
            let column = Expr::column(Column::new(values), value_type.unwrap_or(Type::Int), &span);
            draft.columns.push((name.into(), column));
        }
        Ok(())
    }

    /// Reads a head such as `0="init" 1="up"`, and lines such as `5: 0 1`.
    pub fn labels(&self, draft: &mut Draft) -> Result<()> {
        let indices = self.declare_labels(draft)?;
        for line in data_lines(self.body) {
            let (state, numbers) = self.numbered(draft, line)?;
            for number in numbers.split_whitespace() {
                let Some(index) = indices.get(&count(self.source, number)?) else {
                    return Err(self.fault(number, "no label has this number"));
                };
                draft.labels[*index].states.push(state);
            }
        }
        Ok(())
    }

    /// Gives the index in the draft for each number of a label in the file.
    fn declare_labels(&self, draft: &mut Draft) -> Result<HashMap<usize, usize>> {
        let mut indices = HashMap::new();
        let mut names = HashSet::new();
        let mut rest = self.head;
        while !rest.is_empty() {
            let malformed = || self.fault(rest, "expected a numbered label, such as `0=\"init\"`");
            let (number, quoted) = rest.split_once("=\"").ok_or_else(malformed)?;
            let (name, after) = quoted.split_once('"').ok_or_else(malformed)?;
            let number = count(self.source, number.trim())?;
            let index = draft.add_label(name, self.source.span_of(name));
            if indices.insert(number, index).is_some() || !names.insert(name) {
                return Err(self.fault(name, "this label, or its number, is declared twice"));
            }
            rest = after;
        }
        Ok(indices)
    }

    /// Reads lines of a state and its reward.
    pub fn state_rewards(&self, draft: &mut Draft<'a>, structure: usize) -> Result<()> {
        self.check_sizes(draft, data_lines(self.body).count())?;
        let mut entries = Vec::new();
        let mut is_listed = vec![false; draft.size];
        for line in data_lines(self.body) {
            let [state, reward] = words(line)[..] else {
                return Err(self.fault(line, "expected a state and a reward"));
            };
            let state = draft.state(self.source, state)?;
            if std::mem::replace(&mut is_listed[state as usize], true) {
                return Err(self.fault(line, "this state has a reward already"));
            }
            entries.push((state, draft.number(self.source, reward)?));
        }
        let column = draft.column(&entries, &self.source.span_of(self.head));
        let (_, rewards) = &mut draft.rewards[structure];
        rewards.state = column;
        Ok(())
    }
}
