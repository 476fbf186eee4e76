//! The transitions out of a state. Rules are evaluated exactly, once for each valuation of the variables that they
//! read, and kept as masks on the packed state; after that a transition costs a look-up and two bit operations.

use std::collections::BTreeSet;
use std::ops::Range;

use hashbrown::HashMap;
use smallvec::{SmallVec, smallvec};

use super::layout::Layout;
use super::memo::{DIRECT_BITS, Memo};
use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::basics::number::{Real, Table};
use crate::front::model::index::{Index, add_requirements};
use crate::front::model::{Command, Model, Rule, Update};

/// Rules share one look-up while the variables that they read fit this many bits.
const SHARED_BITS: u32 = 11;
/// How many of the latest groups a rule may join, which keeps the grouping linear.
const GROUPS_TRIED: usize = 64;
/// In place of a rate: evaluating failed, which is a fault only if the partners are enabled too.
const FAILED: u32 = u32::MAX;

type Words = SmallVec<[u64; 2]>;

#[derive(Clone)]
struct Move {
    /// The bits of the state that stay, and those that are then set.
    keep: Words,
    set: Words,
    rate: u32,
}

/// A rule, with an index of the commands of each part.
struct Indexed {
    rule: Rule,
    parts: Vec<Index>,
}

/// Rules that are looked up together.
struct Group {
    rules: Vec<Indexed>,
    index: Index,
    /// Gives an index into [`Moves::lists`].
    memo: Memo,
}

/// A rule that reads too many variables for one look-up, and so has one for each part.
struct Joint {
    rule: Indexed,
    parts: Vec<Group>,
}

/// The distinct pairs of a rate and an action.
#[derive(Default)]
pub struct Rates {
    table: Table,
    pairs: Vec<(u32, u32)>,
    indices: HashMap<(u32, u32), u32>,
    products: HashMap<(u32, u32), u32>,
}

impl Rates {
    fn index(&mut self, value: u32, action: u32) -> u32 {
        *self.indices.entry((value, action)).or_insert_with(|| {
            self.pairs.push((value, action));
            self.pairs.len() as u32 - 1
        })
    }

    /// The product of two rates of one action.
    #[inline]
    fn product(&mut self, left: u32, right: u32) -> Result<u32> {
        let ((a, action), (b, _)) = (self.pairs[left as usize], self.pairs[right as usize]);
        if a == Table::ONE || b == Table::ONE {
            return Ok(if a == Table::ONE { right } else { left });
        }
        if let Some(known) = self.products.get(&(left, right)) {
            return Ok(*known);
        }
        let value = self.table.product(a, b).map_err(Error::new)?;
        let product = self.index(value, action);
        self.products.insert((left, right), product);
        Ok(product)
    }

    /// The number and the action of each pair.
    pub fn finish(self) -> (Vec<Real>, Vec<u32>) {
        self.pairs.iter().map(|(value, action)| (self.table.get(*value).clone(), *action)).unzip()
    }
}

/// Evaluates rules, and holds the results.
struct Moves<'a> {
    model: &'a Model,
    layout: &'a Layout,
    rates: Rates,
    values: Vec<i64>,
    /// For each move, its `keep` and `set` words and then its rate.
    words: Vec<u64>,
    /// Ranges of `words`. The first is empty.
    lists: Vec<Range<usize>>,
}

pub struct Successors<'a> {
    groups: Vec<Group>,
    joints: Vec<Joint>,
    moves: Moves<'a>,
}

fn support(rule: &Rule) -> BTreeSet<usize> {
    let commands = rule.parts.iter().flat_map(|part| part.iter());
    let updates = commands.clone().flat_map(|command| &command.updates);
    let read = updates
        .flat_map(|update| update.assignments.iter().map(|(_, value)| value).chain([&update.rate]));
    read.chain(commands.map(|command| &command.guard)).flat_map(|expr| expr.support()).collect()
}

/// What all of `commands` require, if each must be enabled.
fn requirements<'a>(commands: impl IntoIterator<Item = &'a Command>) -> Vec<(usize, i64)> {
    let mut found = Vec::new();
    commands.into_iter().for_each(|command| add_requirements(&command.guard, &mut found));
    found
}

impl Indexed {
    fn new(rule: Rule) -> Indexed {
        let index = |part: &[Command]| {
            Index::new(&part.iter().map(|command| requirements([command])).collect::<Vec<_>>())
        };
        Indexed { parts: rule.parts.iter().map(|part| index(part)).collect(), rule }
    }
}

impl Group {
    fn new(layout: &Layout, support: &BTreeSet<usize>, rules: Vec<Rule>) -> Group {
        let required = |rule: &Rule| {
            requirements(rule.parts.iter().filter(|part| part.len() == 1).map(|part| &part[0]))
        };
        let index = Index::new(&rules.iter().map(required).collect::<Vec<_>>());
        Group {
            rules: rules.into_iter().map(Indexed::new).collect(),
            index,
            memo: Memo::new(layout, support),
        }
    }
}

impl<'a> Successors<'a> {
    pub fn new(model: &'a Model, layout: &'a Layout) -> Successors<'a> {
        let group =
            |(support, rules): (BTreeSet<usize>, Vec<Rule>)| Group::new(layout, &support, rules);
        let (mut shared, mut joints) = (Vec::<(BTreeSet<usize>, Vec<Rule>)>::new(), Vec::new());
        for rule in &model.rules {
            let read = support(rule);
            if rule.parts.len() > 1 && layout.bits(&read) > DIRECT_BITS {
                let alone = rule
                    .parts
                    .iter()
                    .map(|part| Rule { action: rule.action, parts: vec![part.clone()] });
                joints.push(Joint {
                    rule: Indexed::new(rule.clone()),
                    parts: alone.map(|part| group((support(&part), vec![part]))).collect(),
                });
                continue;
            }
            let own_bits = layout.bits(&read);
            let fits = shared.iter_mut().rev().take(GROUPS_TRIED).filter_map(|entry| {
                let (before, after) = (layout.bits(&entry.0), layout.bits(entry.0.union(&read)));
                (after <= SHARED_BITS.max(before).max(own_bits)).then_some((after - before, entry))
            });
            match fits.min_by_key(|(growth, _)| *growth) {
                Some((_, (support, rules))) => {
                    support.extend(read);
                    rules.push(rule.clone());
                }
                None => shared.push((read, vec![rule.clone()])),
            }
        }
        let values = vec![0; model.variables.len()];
        let moves = Moves {
            model,
            layout,
            rates: Rates::default(),
            values,
            words: Vec::new(),
            lists: Vec::from([Range::default()]),
        };
        Successors { groups: shared.into_iter().map(group).collect(), joints, moves }
    }

    /// The number and the action of each rate.
    pub fn into_rates(self) -> (Vec<Real>, Vec<u32>) {
        match &self.moves.model.listing {
            Some(listing) => (listing.rates.clone(), listing.actions.clone()),
            None => self.moves.rates.finish(),
        }
    }

    /// Appends the target of each transition to `targets`, and its rate to `rates`. `width` is the words in a state.
    #[inline(always)]
    pub fn expand(
        &mut self,
        state: &[u64],
        width: usize,
        targets: &mut Vec<u64>,
        rates: &mut Vec<u32>,
    ) -> Result<()> {
        let (moves, stride, state) = (&mut self.moves, 2 * width + 1, &state[..width]);
        if let Some(listing) = &moves.model.listing {
            let row = listing.graph.row(moves.layout.read(state, 0) as u32);
            targets
                .extend(row.iter().map(|edge| moves.layout.fields[0].encode(edge.target.into())));
            rates.extend(row.iter().map(|edge| edge.rate));
        }
        for group in &mut self.groups {
            let list = moves.look_up(group, state, false)?;
            for step in moves.words[list].chunks_exact(stride) {
                targets
                    .extend((0..width).map(|word| state[word] & step[word] | step[width + word]));
                rates.push(step[2 * width] as u32);
            }
            moves.forget_unlisted();
        }
        'joints: for joint in &mut self.joints {
            // Most joint rules are blocked in most states, and one known empty part shows it.
            if joint.parts.iter().any(|part| part.memo.get(state) == Some(0)) {
                continue;
            }
            let first = rates.len();
            targets.extend_from_slice(state);
            rates.push(FAILED);
            for (position, part) in joint.parts.iter_mut().enumerate() {
                let (list, end) = (moves.look_up(part, state, true)?, rates.len());
                if moves.words[list.clone()].last() == Some(&FAILED.into())
                    || (end - first) * list.len() > 1 << 20
                {
                    targets.truncate(first * width);
                    rates.truncate(first);
                    moves.forget_unlisted();
                    moves.expand_exactly(&joint.rule, state, targets, rates)?;
                    continue 'joints;
                }
                for step in moves.words[list].chunks_exact(stride) {
                    for partial in first..end {
                        for word in 0..width {
                            targets.push(
                                targets[partial * width + word] & step[word] | step[width + word],
                            );
                        }
                        let rate = step[2 * width] as u32;
                        rates.push(if position == 0 {
                            rate
                        } else {
                            moves.rates.product(rates[partial], rate)?
                        });
                    }
                }
                targets.drain(first * width..end * width);
                rates.drain(first..end);
                moves.forget_unlisted();
            }
        }
        Ok(())
    }
}

impl Moves<'_> {
    /// Where in `words` the moves of `group` stand. A fault in a `partial` rule is recorded as [`FAILED`].
    #[inline(always)]
    fn look_up(&mut self, group: &mut Group, state: &[u64], partial: bool) -> Result<Range<usize>> {
        match group.memo.get(state) {
            Some(list) => Ok(self.lists[list as usize].clone()),
            None => self.learn(group, state, partial),
        }
    }

    /// Drops the moves that no memo had room for.
    #[inline(always)]
    fn forget_unlisted(&mut self) {
        self.words.truncate(self.lists.last().map_or(0, |list| list.end));
    }

    #[inline(never)]
    fn learn(&mut self, group: &mut Group, state: &[u64], partial: bool) -> Result<Range<usize>> {
        self.layout.unpack(state, &mut self.values);
        let start = self.words.len();
        for candidate in group.index.candidates(&self.values) {
            let moves = match self.evaluate(&group.rules[candidate]) {
                Err(_) if partial => vec![self.stay(FAILED)],
                moves => moves?,
            };
            for step in moves {
                self.words.extend(step.keep.into_iter().chain(step.set).chain([step.rate.into()]));
            }
        }
        let list = start..self.words.len();
        if list.is_empty() {
            group.memo.insert(state, 0);
        } else if group.memo.insert(state, self.lists.len() as u32) {
            self.lists.push(list.clone());
        }
        Ok(list)
    }

    #[inline(never)]
    fn expand_exactly(
        &mut self,
        rule: &Indexed,
        state: &[u64],
        targets: &mut Vec<u64>,
        rates: &mut Vec<u32>,
    ) -> Result<()> {
        self.layout.unpack(state, &mut self.values);
        for step in self.evaluate(rule)? {
            targets.extend(
                state
                    .iter()
                    .enumerate()
                    .map(|(word, bits)| bits & step.keep[word] | step.set[word]),
            );
            rates.push(step.rate);
        }
        Ok(())
    }

    fn stay(&self, rate: u32) -> Move {
        Move {
            keep: smallvec![u64::MAX; self.layout.words],
            set: smallvec![0; self.layout.words],
            rate,
        }
    }

    fn evaluate(&mut self, rule: &Indexed) -> Result<Vec<Move>> {
        self.combine(rule).map_err(|error| error.in_state(&self.model.describe(&self.values)))
    }

    /// The moves of `rule` from `values`. Rates count only if every part is enabled, and updates only if no rate is 0.
    fn combine(&mut self, Indexed { rule, parts }: &Indexed) -> Result<Vec<Move>> {
        let mut enabled = SmallVec::<[SmallVec<[&Command; 2]>; 2]>::new();
        for (part, index) in rule.parts.iter().zip(parts) {
            let mut commands = SmallVec::new();
            for command in index.candidates(&self.values).map(|command| &part[command]) {
                commands.extend(command.guard.holds(&self.values)?.then_some(command));
            }
            if commands.is_empty() {
                return Ok(Vec::new());
            }
            enabled.push(commands);
        }
        let mut choices = Vec::new();
        for commands in enabled {
            let mut positive = SmallVec::<[(&Update, u32); 2]>::new();
            for update in commands.iter().flat_map(|command| &command.updates) {
                positive.extend(
                    self.rate(update)?.map(|value| (update, self.rates.index(value, rule.action))),
                );
            }
            choices.push(positive);
        }
        let count =
            choices.iter().fold(1u64, |count, choice| count.saturating_mul(choice.len() as u64));
        if count == 0 {
            return Ok(Vec::new());
        }
        limits::EXPANSION
            .admit(count)
            .map_err(|refusal| Error::new(format!("too many updates synchronise: {refusal}")))?;
        let mut moves = vec![self.stay(FAILED)];
        for (position, choice) in choices.into_iter().enumerate() {
            let mut extended = Vec::with_capacity(moves.len() * choice.len());
            for (update, rate) in choice {
                for mut step in moves.iter().cloned() {
                    step.rate =
                        if position == 0 { rate } else { self.rates.product(step.rate, rate)? };
                    self.assign(update, &mut step)?;
                    extended.push(step);
                }
            }
            moves = extended;
        }
        Ok(moves)
    }

    /// The rate of `update` as an index into the table, unless it is 0.
    fn rate(&mut self, update: &Update) -> Result<Option<u32>> {
        let (rate, span) = (update.rate.evaluate(&self.values)?, update.rate.span());
        match rate.sign().map_err(|fault| span.error(fault))? {
            std::cmp::Ordering::Less => Err(span
                .error(format!("the rate is negative ({rate})"))
                .hint("keep such states out with the guard")),
            order => Ok(order.is_gt().then(|| self.rates.table.index(rate))),
        }
    }

    fn assign(&self, update: &Update, step: &mut Move) -> Result<()> {
        for (index, expr) in &update.assignments {
            let (variable, field) = (&self.model.variables[*index], &self.layout.fields[*index]);
            let value = expr.evaluate(&self.values)?;
            let Some(inside) =
                value.integer().filter(|value| (variable.low..=variable.high).contains(value))
            else {
                let (name, low, high) = (&variable.name, variable.low, variable.high);
                let error = expr.span().error(format!(
                    "`{name}` would become {value}, outside its range [{low}..{high}],"
                ));
                return Err(error.hint("widen the range, or strengthen the guard"));
            };
            step.keep[field.word] &= !field.mask();
            step.set[field.word] |= field.encode(inside);
        }
        Ok(())
    }
}
