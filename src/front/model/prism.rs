//! The meaning of a PRISM model.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::checks::distinct;
use super::compose::{Process, compose};
use super::expr::{Expr, Operator, Type};
use super::renaming::{Instance, instantiate};
use super::scope::{Renaming, Scope};
use super::variables::Variables;
use super::{Command, Model, Rewards, Rule, Size, Update, deferred};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::basics::source::Span;
use crate::front::syntax::ast::{self, ModelFile, Name};

/// Resolves the model, and adds its variables to `scope`.
pub fn from_prism(file: &ModelFile, scope: &mut Scope) -> Result<Model> {
    let instances = instantiate(file)?;
    let unrenamed = Renaming::default();
    let declared = Variables::declare(file, &instances, &unrenamed, scope)?;
    resolve_definitions(&file.declarations, scope)?;
    let variables = declared.ranges(scope)?;
    let initial = declared.initial(file, &variables, scope)?;

    let mut system = compose(file, processes(&instances, &declared, scope)?)?;
    // The empty name sorts first, which makes it `Model::UNNAMED`.
    system.entry(String::new()).or_default();
    let actions: Vec<String> = system.keys().cloned().collect();
    let rules = rules(system);
    for rule in &rules {
        rule.check_assignments(&variables)?;
    }

    let written = instances.iter().flat_map(Instance::actions).collect();
    let rewards = RewardResolver { scope, actions: &actions, written }.structures(file)?;
    let mut model = Model {
        variables,
        actions,
        rules,
        listing: None,
        initial,
        labels: Vec::new(),
        rewards,
        property_rewards: Vec::new(),
        default_rewards: None,
        shown: Vec::new(),
    };
    model.add_labels(&file.declarations.labels, scope)?;
    Ok(model)
}

/// Resolves every constant and formula, so that a fault shows even in one that is not used. In
/// written order, a long run of definitions that build on each other needs no deep recursion.
fn resolve_definitions(declarations: &ast::Declarations, scope: &Scope) -> Result<()> {
    let constants = declarations.constants.iter().map(|constant| &constant.name);
    let formulas = declarations.formulas.iter().map(|(name, _)| name);
    for Name { text, span } in constants.chain(formulas) {
        let reference = ast::Expr { kind: ast::Kind::Name(text.clone()), span: span.clone() };
        let _may_lack_a_constant = deferred(scope.resolve(&reference))?;
    }
    Ok(())
}

/// What each module can do on its own.
fn processes(instances: &[Instance], variables: &Variables, scope: &Scope) -> Result<Vec<Process>> {
    let mut size = Size::default();
    let mut processes = Vec::new();
    for (module, instance) in instances.iter().enumerate() {
        let mut resolver = ModuleResolver { scope, instance, module, variables, size: &mut size };
        processes.push(resolver.process()?);
    }
    Ok(processes)
}

/// One rule for each way in which an action can happen.
fn rules(system: Process) -> Vec<Rule> {
    let mut rules = Vec::new();
    for (ways, action) in system.into_values().zip(0..) {
        rules.extend(ways.into_iter().map(|parts| Rule { action, parts }));
    }
    rules
}

/// Resolves the commands of one module.
struct ModuleResolver<'a> {
    scope: &'a Scope<'a>,
    instance: &'a Instance<'a>,
    module: usize,
    variables: &'a Variables<'a>,
    size: &'a mut Size,
}

impl ModuleResolver<'_> {
    /// Each unnamed command moves on its own. The commands of one action form one part, from
    /// which a synchronisation picks any that is enabled.
    fn process(&mut self) -> Result<Process> {
        let mut process = Process::new();
        let mut named = BTreeMap::<&str, Vec<Command>>::new();
        for command in self.instance.commands {
            let resolved = self.command(command)?;
            match &command.action {
                Some(action) => {
                    let name = self.instance.renaming.apply(&action.text);
                    named.entry(name).or_default().push(resolved);
                }
                None => process.entry(String::new()).or_default().push(vec![Arc::from([resolved])]),
            }
        }
        for (action, commands) in named {
            process.insert(action.into(), vec![vec![commands.into()]]);
        }
        Ok(process)
    }

    fn command(&mut self, command: &ast::Command) -> Result<Command> {
        let updates =
            command.updates.iter().map(|update| self.update(update)).collect::<Result<_>>()?;
        Ok(Command { guard: self.typed(&command.guard, Type::Bool)?, updates })
    }

    fn update(&mut self, update: &ast::Update) -> Result<Update> {
        let mut assignments = BTreeMap::new();
        for (target, value) in &update.assignments {
            let name = self.instance.renaming.apply(&target.text);
            let Some((index, variable)) = self.variables.find(name) else {
                let error = target.span.error(format!("`{name}` is not a variable"));
                return Err(error.suggest(name, self.variables.names()));
            };
            if variable.owner.is_some_and(|owner| owner != self.module) {
                let error = target.span.error(format!("`{name}` belongs to another module"));
                return Err(error.hint("only a `global` can be shared"));
            }
            if assignments.insert(index, self.typed(value, variable.value_type())?).is_some() {
                return Err(target.span.error(format!("this update assigns `{name}` twice")));
            }
        }
        let rate = self.typed(&update.rate, Type::Double)?;
        Ok(Update { rate, assignments: assignments.into_iter().collect() })
    }

    fn typed(&mut self, expr: &ast::Expr, wanted: Type) -> Result<Expr> {
        let resolved = self.scope.resolve_renamed(expr, &self.instance.renaming)?;
        self.size.admit(resolved.expect(wanted, &expr.span)?, &expr.span)
    }
}

struct RewardResolver<'a> {
    scope: &'a Scope<'a>,
    /// The actions of the composed system, sorted.
    actions: &'a [String],
    /// The actions of the modules, before the `system` block hides or renames any.
    written: Vec<&'a str>,
}

impl RewardResolver<'_> {
    fn structures(&self, file: &ModelFile) -> Result<Vec<(String, Result<Arc<Rewards>>)>> {
        let names = file.rewards.iter().filter_map(|structure| structure.name.as_ref());
        distinct(names.map(|name| (name, ())), "reward structure")?;
        let mut structures = Vec::new();
        for structure in &file.rewards {
            let name = structure.name.as_ref().map_or(String::new(), |name| name.text.clone());
            let rewards = self.structure(structure, &file.modules[0].name.span);
            structures.push((name, deferred(rewards)?));
        }
        Ok(structures)
    }

    /// Adds up the items for states, and those for each action.
    fn structure(&self, structure: &ast::RewardStructure, span: &Span) -> Result<Arc<Rewards>> {
        let zero = Expr::constant(Real::ZERO, Type::Int, span);
        let mut for_states = Vec::new();
        let mut for_actions = BTreeMap::<u32, Vec<Expr>>::new();
        for item in &structure.items {
            let guard = self.scope.typed(&item.guard, Type::Bool)?;
            let value = self.scope.typed(&item.value, Type::Double)?;
            let cases = vec![guard, value, zero.clone()];
            let term = Expr::apply(Operator::Cases, cases, &item.value.span)?;
            match &item.action {
                None => for_states.push(term),
                Some(name) => {
                    if let Some(action) = self.action(name)? {
                        for_actions.entry(action).or_default().push(term);
                    }
                }
            }
        }
        let sum = |terms: Vec<Expr>| match terms.first().map(|term| term.span().clone()) {
            Some(span) => Expr::apply(Operator::Add, terms, &span),
            None => Ok(zero.clone()),
        };
        let mut rewards = Rewards { state: sum(for_states)?, transitions: Vec::new() };
        for (action, terms) in for_actions {
            rewards.transitions.push((action, sum(terms)?));
        }
        Ok(Arc::new(rewards))
    }

    /// The index of an action; `None` if it was hidden or renamed, and so never happens.
    fn action(&self, name: &Name) -> Result<Option<u32>> {
        if let Ok(index) = self.actions.binary_search(&name.text) {
            return Ok(Some(index as u32));
        }
        if self.written.contains(&name.text.as_str()) {
            return Ok(None);
        }
        let known = self.written.iter().copied().chain(self.actions.iter().map(String::as_str));
        let error = name.span.error(format!("no command has the action `{}`", name.text));
        Err(error.suggest(&name.text, known.filter(|name| !name.is_empty())))
    }
}
