//! PRISM's explicit files: .tra, .sta, .lab, .srew and .trew, and .pexp, which has them all in one.

use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;

use super::{Action, Draft, Explicit, Transition, count, fault};
use crate::basics::error::{Error, Result};
use crate::basics::number::{Real, Table};
use crate::basics::source::Source;
use crate::front::formats::files;
use crate::front::model::expr::Type;
use crate::front::model::{Column, Expr, Rewards};
use crate::front::syntax::ast::Name;
use crate::front::syntax::typeset;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Transitions,
    States,
    Labels,
    StateRewards,
    TransitionRewards,
}

struct Section<'a> {
    source: &'a Source,
    part: Part,
    /// The name of the reward structure.
    name: Option<&'a str>,
    head: &'a str,
    body: &'a str,
}

fn data_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}

fn words(line: &str) -> SmallVec<[&str; 4]> {
    line.split_whitespace().collect()
}

/// Whether the text starts as a list of transitions does.
pub fn is_recognised(text: &str) -> bool {
    data_lines(text)
        .next()
        .is_some_and(|line| line.split_whitespace().all(|word| word.parse::<u64>().is_ok()))
}

/// The first text has the transitions.
pub fn parse(sources: &[Source]) -> Result<Explicit> {
    let mut all = Vec::new();
    for (index, source) in sources.iter().enumerate() {
        all.extend(sections(source, index == 0)?);
    }
    let Some((first, rest)) =
        all.split_first().filter(|(first, _)| first.part == Part::Transitions)
    else {
        return Err(sources[0].span(0, 0).error("expected the transitions first"));
    };
    let mut draft = first.transitions()?;
    let (mut structures, mut seen) =
        (HashMap::new(), HashSet::<_>::from([(Part::Transitions, None)]));
    for section in rest {
        // Structures without a name are told apart by their files.
        let key = section.name.ok_or(files::split_name(section.source.name()).0);
        let structure =
            matches!(section.part, Part::StateRewards | Part::TransitionRewards).then(|| {
                *structures.entry(key).or_insert_with(|| {
                    let rewards =
                        Rewards { state: draft.column(&[], &draft.span), transitions: Vec::new() };
                    draft.rewards.push((section.name.unwrap_or_default().into(), rewards));
                    draft.rewards.len() - 1
                })
            });
        if !seen.insert((section.part, structure)) {
            return Err(section.fault(section.head, "this part of the model is given twice"));
        }
        match (section.part, structure) {
            (Part::StateRewards, Some(structure)) => section.state_rewards(&mut draft, structure),
            (_, Some(structure)) => section.transition_rewards(&mut draft, structure),
            (Part::States, _) => section.states(&mut draft),
            _ => section.labels(&mut draft),
        }?;
    }
    if !seen.contains(&(Part::Labels, None)) {
        draft.labels.push((Name { text: "init".into(), span: draft.span.clone() }, vec![0]));
    }
    draft.finish()
}

/// Cuts a text at its headings. Before any heading, the extension tells the part.
fn sections(source: &Source, is_first: bool) -> Result<Vec<Section<'_>>> {
    let mut next = match files::extension(source.name()).as_str() {
        _ if is_first => Some(Part::Transitions),
        "sta" => Some(Part::States),
        "lab" => Some(Part::Labels),
        "srew" | "rews" => Some(Part::StateRewards),
        "trew" | "rewt" => Some(Part::TransitionRewards),
        _ => None,
    };
    let (text, mut name, mut sections) = (source.text(), None, Vec::<Section>::new());
    let mut body_start = 0;
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let Some(heading) = line.strip_prefix('#').map(str::trim) else {
            let end = line.as_ptr().addr() - text.as_ptr().addr() + line.len();
            if let Some(part) = next.take() {
                sections.push(Section { source, part, name: name.take(), head: line, body: "" });
                body_start = end;
            }
            let section = sections
                .last_mut()
                .ok_or_else(|| fault(source, line, "expected a heading such as `# Labels`"))?;
            section.body = &text[body_start..end];
            continue;
        };
        if let Some(quoted) = typeset::after_words(heading, "Reward structure") {
            let quoted = quoted.trim_start_matches(':').trim();
            if quoted.starts_with(|c| typeset::plain(c).is_some()) {
                return Err(fault(source, quoted, "expected a name in quotes"));
            }
            name = Some(quoted.trim_matches([':', ' ', '"'])).filter(|name| !name.is_empty());
        }
        next = match words(heading)[..] {
            ["Transitions"] | ["Transitions", "(CTMC)"] => Some(Part::Transitions),
            ["States"] => Some(Part::States),
            ["Labels"] => Some(Part::Labels),
            ["State", "rewards"] => Some(Part::StateRewards),
            ["Transition", "rewards"] => Some(Part::TransitionRewards),
            _ => match typeset::after_words(heading, "Transitions (")
                .and_then(|rest| rest.strip_suffix(')'))
            {
                Some(kind) => {
                    return Err(fault(
                        source,
                        kind,
                        format!("only CTMCs are supported, not {kind}"),
                    ));
                }
                None => next,
            },
        };
    }
    if sections.is_empty() || next.is_some() {
        return Err(source
            .span(text.len(), text.len())
            .error("the file ends before its data begin"));
    }
    Ok(sections)
}

impl<'a> Section<'a> {
    fn fault(&self, part: &str, message: impl ToString) -> Error {
        fault(self.source, part, message)
    }

    /// The numbers of states and of entries, as written.
    fn sizes(&self) -> Result<(&'a str, &'a str)> {
        match words(self.head)[..] {
            [states, entries] => Ok((states, entries)),
            [_, _, _] | [_, _, _, _] if is_recognised(self.head) => Err(self
                .fault(self.head, "more than two sizes mark an MDP, but only CTMCs are supported")),
            _ => Err(self.fault(
                self.head,
                "expected the number of states and the number of entries, as in `12 22`",
            )),
        }
    }

    /// Refuses a file that was cut short, or that belongs to another model.
    fn check_sizes(&self, draft: &Draft, found: usize) -> Result<()> {
        let (states, entries) = self.sizes()?;
        if count(self.source, states)? != draft.size {
            return Err(
                self.fault(states, format!("the transitions are those of {} states", draft.size))
            );
        }
        if count(self.source, entries)? != found {
            return Err(self.fault(
                entries,
                format!("{entries} entries are announced here, but {found} follow"),
            ));
        }
        Ok(())
    }

    fn transitions(&self) -> Result<Draft<'a>> {
        let mut draft = Draft::new(self.source, self.sizes()?.0)?;
        let mut actions = HashMap::<_, _>::from([("", 0)]);
        for line in data_lines(self.body) {
            self.entries(line, |source, target, rate, name| {
                let (source, target) =
                    (draft.state(self.source, source)?, draft.state(self.source, target)?);
                let rate = draft.rate(self.source, rate)?;
                let action = *actions.entry(name).or_insert_with(|| {
                    draft.actions.push(Action { name, payments: Vec::new() });
                    draft.actions.len() as u32 - 1
                });
                draft.transitions.push(Transition { source, target, rate, action });
                Ok(())
            })?;
        }
        self.check_sizes(&draft, draft.transitions.len())?;
        draft.transitions.sort_by_key(|transition| (transition.source, transition.target));
        Ok(draft)
    }

    /// Gives the source, target, number and action of each entry on a line: `i j x [a]`, or a row `i x:j[:a] ...`.
    fn entries(
        &self,
        line: &'a str,
        mut take: impl FnMut(&str, &str, &'a str, &'a str) -> Result<()>,
    ) -> Result<()> {
        let malformed =
            |part| self.fault(part, "expected a source, a target, a number and perhaps an action");
        match words(line)[..] {
            [source, ref row @ ..] if row.first().is_none_or(|entry| entry.contains(':')) => {
                row.iter().try_for_each(|entry| {
                    let (number, rest) = entry.split_once(':').ok_or_else(|| malformed(entry))?;
                    let (target, action) = rest.split_once(':').unwrap_or((rest, ""));
                    take(source, target, number, action)
                })
            }
            [source, target, number] => take(source, target, number, ""),
            [source, target, number, action]
                if action.starts_with(|c: char| c.is_alphabetic() || c == '_') =>
            {
                take(source, target, number, action)
            }
            _ => Err(malformed(line)),
        }
    }

    fn tuple(&self, text: &'a str) -> Result<impl Iterator<Item = &'a str> + use<'a>> {
        let inside = text.trim().strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let inside = inside
            .ok_or_else(|| self.fault(text, "expected a list in parentheses, such as `(a,b)`"))?;
        Ok(inside.split_terminator(',').map(str::trim))
    }

    fn numbered(&self, draft: &Draft, line: &'a str) -> Result<(u32, &'a str)> {
        let (state, rest) =
            line.split_once(':').ok_or_else(|| self.fault(line, "expected a state and a `:`"))?;
        Ok((draft.state(self.source, state.trim())?, rest))
    }

    fn states(&self, draft: &mut Draft) -> Result<()> {
        let mut columns: Vec<_> =
            self.tuple(self.head)?.map(|name| (name, None, Vec::new())).collect();
        let mut is_listed = vec![false; draft.size];
        for line in data_lines(self.body) {
            let (state, values) = self.numbered(draft, line)?;
            if std::mem::replace(&mut is_listed[state as usize], true) {
                return Err(self.fault(line, "this state is listed twice"));
            }
            if self.tuple(values)?.count() != columns.len() {
                return Err(self.fault(values, format!("expected {} values", columns.len())));
            }
            for (word, (_, column_type, entries)) in self.tuple(values)?.zip(&mut columns) {
                let (value, value_type) = match word.parse::<bool>() {
                    Ok(truth) => (Some(i64::from(truth)), Type::Bool),
                    Err(_) => (word.parse().ok(), Type::Int),
                };
                let value = value.filter(|_| *column_type.get_or_insert(value_type) == value_type);
                let value = value.ok_or_else(|| {
                    self.fault(word, "a variable holds either integers or truth values")
                })?;
                entries.push((state, value));
            }
        }
        if let Some(state) = is_listed.iter().position(|listed| !listed) {
            return Err(self.fault(self.head, format!("state {state} is missing from this list")));
        }
        for (name, column_type, entries) in columns {
            let column =
                Column::new(entries.into_iter().map(|(state, value)| (state, Real::from(value))));
            let column =
                Expr::column(column, column_type.unwrap_or(Type::Int), &self.source.span_of(name));
            draft.columns.push((name.into(), column));
        }
        Ok(())
    }

    fn labels(&self, draft: &mut Draft) -> Result<()> {
        let (mut places, mut names, mut rest) = (HashMap::new(), HashSet::new(), self.head);
        while !rest.is_empty() {
            let declared = rest
                .split_once("=\"")
                .and_then(|(index, rest)| Some((index, rest.split_once('"')?)));
            let (index, (name, after)) = declared.ok_or_else(|| {
                self.fault(rest, "expected a numbered label, such as `0=\"init\"`")
            })?;
            if places.insert(count(self.source, index.trim())?, draft.labels.len()).is_some()
                || !names.insert(name)
            {
                return Err(self.fault(name, "this label, or its number, is declared twice"));
            }
            draft
                .labels
                .push((Name { text: name.into(), span: self.source.span_of(name) }, Vec::new()));
            rest = after;
        }
        for line in data_lines(self.body) {
            let (state, indices) = self.numbered(draft, line)?;
            for index in indices.split_whitespace() {
                let place = places.get(&count(self.source, index)?);
                draft.labels
                    [*place.ok_or_else(|| self.fault(index, "no label has this number"))?]
                .1
                .push(state);
            }
        }
        Ok(())
    }

    fn state_rewards(&self, draft: &mut Draft<'a>, structure: usize) -> Result<()> {
        self.check_sizes(draft, data_lines(self.body).count())?;
        let (mut entries, mut is_listed) = (Vec::new(), vec![false; draft.size]);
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
        draft.rewards[structure].1.state = draft.column(&entries, &self.source.span_of(self.head));
        Ok(())
    }

    /// In a file that names no action, a reward goes to every transition between its two states.
    fn transition_rewards(&self, draft: &mut Draft<'a>, structure: usize) -> Result<()> {
        let mut entries = Vec::new();
        for line in data_lines(self.body) {
            self.entries(line, |source, target, reward, action| {
                let ends = (draft.state(self.source, source)?, draft.state(self.source, target)?);
                entries.push((ends, draft.number(self.source, reward)?, action, line));
                Ok(())
            })?;
        }
        self.check_sizes(draft, entries.len())?;
        let by_action = entries.iter().any(|(_, _, action, _)| !action.is_empty());
        let mut paying = HashMap::new();
        for (ends, amount, name, line) in
            entries.into_iter().filter(|(_, amount, ..)| *amount != Table::ZERO)
        {
            let first = draft.transitions.partition_point(|step| (step.source, step.target) < ends);
            let mut is_paid = false;
            for step in draft.transitions[first..]
                .iter_mut()
                .take_while(|step| (step.source, step.target) == ends)
            {
                let action = &draft.actions[step.action as usize];
                if by_action && action.name != name {
                    continue;
                }
                if action.payments.last().is_some_and(|(last, _)| *last == structure) {
                    return Err(self.fault(line, "this transition has a reward already"));
                }
                step.action = *paying.entry((step.action, amount)).or_insert_with(|| {
                    let mut action = draft.actions[step.action as usize].clone();
                    action.payments.push((structure, amount));
                    draft.actions.push(action);
                    draft.actions.len() as u32 - 1
                });
                is_paid = true;
            }
            if !is_paid {
                return Err(self.fault(line, "the model has no such transition"));
            }
        }
        Ok(())
    }
}
