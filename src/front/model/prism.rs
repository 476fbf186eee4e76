//! The meaning of a PRISM model.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;

use super::compose::{Process, compose};
use super::expr::{Expr, Operator, Type};
use super::scope::{Renaming, Scope};
use super::{Command, Initial, Model, Rewards, Rule, Size, Update, Variable, deferred};
use crate::basics::error::Result;
use crate::basics::limits;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::front::syntax::ast::{self, Domain, ModelFile, ModuleBody, Name};

/// A module as written, seen through the renaming that makes this copy of it.
struct Instance<'a> {
    variables: &'a [ast::Variable],
    commands: &'a [ast::Command],
    renaming: Renaming,
}

/// The index of each variable, and the module that may assign it; any may assign a global.
type Owners = HashMap<String, (usize, Option<usize>)>;

/// Resolves the model, and adds its variables to `scope`.
pub fn from_prism(file: &ModelFile, scope: &mut Scope) -> Result<Model> {
    let modules = distinct(file.modules.iter().map(|module| (&module.name, module)), "module")?;
    let instances = file
        .modules
        .iter()
        .map(|module| instantiate(module, &modules))
        .collect::<Result<Vec<_>>>()?;
    let unrenamed = Renaming::default();
    let locals = instances.iter().enumerate().flat_map(|(module, instance)| {
        instance.variables.iter().map(move |variable| (variable, Some(module), &instance.renaming))
    });
    let declared: Vec<_> =
        file.globals.iter().map(|variable| (variable, None, &unrenamed)).chain(locals).collect();

    let mut owners = Owners::new();
    for (index, (variable, owner, renaming)) in declared.iter().enumerate() {
        let name = Name {
            text: renaming.apply(&variable.name.text).into(),
            span: variable.name.span.clone(),
        };
        if let (Some(module), true) = (owner, owners.contains_key(&name.text))
            && let ast::Module { name: module, body: ModuleBody::Renamed { .. } } =
                &file.modules[*module]
        {
            return Err(module.span.error(format!(
                "this module must give the variable `{}` a name of its own",
                name.text
            )));
        }
        let value_type =
            if matches!(variable.domain, Domain::Bool) { Type::Bool } else { Type::Int };
        scope.define(&name, Expr::variable(index, value_type, &name.span))?;
        owners.insert(name.text, (index, *owner));
    }
    // In written order, a long run of definitions that build on each other needs no deep recursion.
    let definitions = file.declarations.constants.iter().map(|constant| &constant.name);
    for name in definitions.chain(file.declarations.formulas.iter().map(|(name, _)| name)) {
        drop(deferred(scope.resolve(&ast::Expr {
            kind: ast::Kind::Name(name.text.clone()),
            span: name.span.clone(),
        }))?);
    }

    let (variables, start): (Vec<_>, Vec<_>) = declared
        .iter()
        .map(|(variable, _, renaming)| resolve_variable(variable, renaming, scope))
        .collect::<Result<_>>()?;
    let initial =
        match (&file.initial, declared.iter().find_map(|(variable, ..)| variable.initial.as_ref()))
        {
            (None, _) => Initial::State(start),
            (Some(condition), None) => Initial::Where(scope.typed(condition, Type::Bool)?),
            (Some(_), Some(value)) => {
                return Err(value.span.error(
                    "with an `init ... endinit` block, no variable has an `init` of its own",
                ));
            }
        };

    let mut size = Size::default();
    let processes = (instances.iter().enumerate())
        .map(|(module, instance)| {
            Resolver { scope, instance, module, owners: &owners, variables: &variables }
                .process(&mut size)
        })
        .collect::<Result<_>>()?;
    let mut process = compose(file, processes)?;
    process.entry(String::new()).or_default();
    let actions: Vec<String> = process.keys().cloned().collect();
    let rules: Vec<Rule> = process
        .into_values()
        .zip(0..)
        .flat_map(|(ways, action)| ways.into_iter().map(move |parts| Rule { action, parts }))
        .collect();
    rules.iter().try_for_each(|rule| rule.check_assignments(&variables))?;

    distinct(
        file.rewards.iter().filter_map(|structure| Some((structure.name.as_ref()?, ()))),
        "reward structure",
    )?;
    let written = instances.iter().flat_map(|instance| {
        instance
            .commands
            .iter()
            .filter_map(|command| Some(instance.renaming.apply(&command.action.as_ref()?.text)))
    });
    let known: Vec<&str> = written.chain(actions.iter().map(String::as_str)).collect();
    let rewards = |structure: &ast::RewardStructure| {
        let name = structure.name.as_ref().map_or(String::new(), |name| name.text.clone());
        Ok((
            name,
            deferred(resolve_rewards(
                structure,
                &actions,
                &known,
                scope,
                &file.modules[0].name.span,
            ))?,
        ))
    };
    let rewards = file.rewards.iter().map(rewards).collect::<Result<_>>()?;
    let (listing, labels, property_rewards) = Default::default();
    let mut model =
        Model { variables, actions, rules, listing, initial, labels, rewards, property_rewards };
    model.add_labels(&file.declarations.labels, scope)?;
    Ok(model)
}

fn distinct<'a, T>(
    items: impl Iterator<Item = (&'a Name, T)>,
    what: &str,
) -> Result<HashMap<&'a str, T>> {
    let mut by_name = HashMap::new();
    for (name, item) in items {
        if by_name.insert(name.text.as_str(), item).is_some() {
            return Err(name.span.error(format!("the {what} `{}` is defined twice", name.text)));
        }
    }
    Ok(by_name)
}

fn instantiate<'a>(
    mut module: &'a ast::Module,
    modules: &HashMap<&str, &'a ast::Module>,
) -> Result<Instance<'a>> {
    let mut names: HashMap<String, String> = HashMap::new();
    for _ in 0..=modules.len().min(limits::NESTING.get() as usize) {
        match &module.body {
            ModuleBody::Written { variables, commands } => {
                return Ok(Instance { variables, commands, renaming: Renaming::new(names) });
            }
            ModuleBody::Renamed { base, names: pairs } => {
                // The base's own renaming comes first, and then those already gathered.
                let first =
                    distinct(pairs.iter().map(|(old, new)| (old, &new.text)), "renaming of")?;
                let composed: Vec<_> = first
                    .into_iter()
                    .map(|(old, new)| (old.into(), names.get(new).unwrap_or(new).clone()))
                    .collect();
                names.extend(composed);
                module = modules.get(base.text.as_str()).ok_or_else(|| {
                    base.span
                        .error(format!("there is no module `{}`", base.text))
                        .suggest(&base.text, modules.keys().copied())
                })?;
            }
        }
    }
    Err(module.name.span.error(format!(
        "this module is a renaming of itself, or of a line of others {}",
        limits::NESTING.refusal()
    )))
}

/// The variable and its initial value.
fn resolve_variable(
    variable: &ast::Variable,
    renaming: &Renaming,
    scope: &Scope,
) -> Result<(Variable, i64)> {
    let name = renaming.apply(&variable.name.text).to_string();
    let constant = |expr: &ast::Expr, wanted| {
        let value = scope
            .resolve_renamed(expr, renaming)?
            .expect(wanted, &expr.span)?
            .constant_value("a bound or initial value")?;
        value.integer().ok_or_else(|| {
            expr.span
                .error(format!("this is too large for the range of `{name}`: it must fit 64 bits"))
        })
    };
    let (low, high, default) = match &variable.domain {
        Domain::Bool => (0, 1, 0),
        Domain::Unbounded => (i32::MIN.into(), i32::MAX.into(), 0),
        Domain::Range(low, high) => {
            let low = constant(low, Type::Int)?;
            (low, constant(high, Type::Int)?, low)
        }
    };
    let (is_boolean, span) = (matches!(variable.domain, Domain::Bool), variable.name.span.clone());
    if low > high {
        return Err(span.error(format!("the range [{low}..{high}] of `{name}` is empty")));
    }
    let wanted = if is_boolean { Type::Bool } else { Type::Int };
    let start = variable.initial.as_ref().map_or(Ok(default), |value| constant(value, wanted))?;
    if !(low..=high).contains(&start) {
        return Err(
            span.error(format!("`{name}` starts at {start}, outside its range [{low}..{high}]"))
        );
    }
    Ok((
        Variable {
            name,
            is_boolean,
            low,
            high,
            unbounded: matches!(variable.domain, Domain::Unbounded),
            span,
        },
        start,
    ))
}

/// Resolves the commands of one module.
struct Resolver<'a> {
    scope: &'a Scope<'a>,
    instance: &'a Instance<'a>,
    module: usize,
    owners: &'a Owners,
    variables: &'a [Variable],
}

impl Resolver<'_> {
    fn process(&self, size: &mut Size) -> Result<Process> {
        let (mut process, mut named) = (Process::new(), BTreeMap::<&str, Vec<Command>>::new());
        for command in self.instance.commands {
            let updates = command
                .updates
                .iter()
                .map(|update| self.update(update, size))
                .collect::<Result<_>>()?;
            let resolved =
                Command { guard: self.typed(&command.guard, Type::Bool, size)?, updates };
            match &command.action {
                Some(action) => named
                    .entry(self.instance.renaming.apply(&action.text))
                    .or_default()
                    .push(resolved),
                None => process.entry(String::new()).or_default().push(vec![Arc::from([resolved])]),
            }
        }
        process.extend(
            named
                .into_iter()
                .map(|(action, commands)| (action.into(), vec![vec![commands.into()]])),
        );
        Ok(process)
    }

    fn typed(&self, expr: &ast::Expr, wanted: Type, size: &mut Size) -> Result<Expr> {
        size.admit(
            self.scope
                .resolve_renamed(expr, &self.instance.renaming)?
                .expect(wanted, &expr.span)?,
            &expr.span,
        )
    }

    fn update(&self, update: &ast::Update, size: &mut Size) -> Result<Update> {
        let mut assignments = BTreeMap::new();
        for (target, value) in &update.assignments {
            let name = self.instance.renaming.apply(&target.text);
            let (index, owner) = *self.owners.get(name).ok_or_else(|| {
                target
                    .span
                    .error(format!("`{name}` is not a variable"))
                    .suggest(name, self.owners.keys().map(String::as_str))
            })?;
            if owner.is_some_and(|owner| owner != self.module) {
                return Err(target
                    .span
                    .error(format!("`{name}` belongs to another module"))
                    .hint("only a `global` can be shared"));
            }
            let wanted = if self.variables[index].is_boolean { Type::Bool } else { Type::Int };
            if assignments.insert(index, self.typed(value, wanted, size)?).is_some() {
                return Err(target.span.error(format!("this update assigns `{name}` twice")));
            }
        }
        Ok(Update {
            rate: self.typed(&update.rate, Type::Double, size)?,
            assignments: assignments.into_iter().collect(),
        })
    }
}

/// Adds up the items. An action in `known` but not in `actions` was hidden or renamed, and earns nothing.
fn resolve_rewards(
    structure: &ast::RewardStructure,
    actions: &[String],
    known: &[&str],
    scope: &Scope,
    span: &Span,
) -> Result<Arc<Rewards>> {
    let zero = Expr::constant(Real::ZERO, Type::Int, span);
    let mut terms = BTreeMap::<Option<u32>, Vec<Expr>>::new();
    for item in &structure.items {
        let cases = vec![
            scope.typed(&item.guard, Type::Bool)?,
            scope.typed(&item.value, Type::Double)?,
            zero.clone(),
        ];
        let action = match item
            .action
            .as_ref()
            .map(|name| (name, actions.binary_search(&name.text)))
        {
            None => None,
            Some((_, Ok(index))) => Some(index as u32),
            Some((name, _)) if known.contains(&name.text.as_str()) => continue,
            Some((name, _)) => {
                let error = name.span.error(format!("no command has the action `{}`", name.text));
                return Err(error
                    .suggest(&name.text, known.iter().copied().filter(|name| !name.is_empty())));
            }
        };
        terms.entry(action).or_default().push(Expr::apply(
            Operator::Cases,
            cases,
            &item.value.span,
        )?);
    }
    let mut rewards = Rewards { state: zero, transitions: Vec::new() };
    for (action, terms) in terms {
        let span = terms[0].span().clone();
        let sum = Expr::apply(Operator::Add, terms, &span)?;
        match action {
            None => rewards.state = sum,
            Some(action) => rewards.transitions.push((action, sum)),
        }
    }
    Ok(Arc::new(rewards))
}
