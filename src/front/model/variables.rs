//! The variables of a PRISM model: their order, their ranges, their owners and where they start.

use hashbrown::HashMap;

use super::expr::{Expr, Type};
use super::renaming::Instance;
use super::scope::{Renaming, Scope};
use super::{Initial, Variable};
use crate::basics::error::Result;
use crate::front::syntax::ast::{self, Domain, ModelFile, ModuleBody, Name};

/// A variable as one instance of a module declares it.
pub struct Declared<'a> {
    written: &'a ast::Variable,
    renaming: &'a Renaming,
    /// The only module that may assign it; `None` for a global.
    pub owner: Option<usize>,
}

/// The globals, and then the variables of each module. A state lists its values in this order.
pub struct Variables<'a> {
    declared: Vec<Declared<'a>>,
    indices: HashMap<&'a str, usize>,
}

impl<'a> Variables<'a> {
    /// Numbers the variables, and adds them to `scope`. `unrenamed` is the empty renaming.
    pub fn declare(
        file: &'a ModelFile,
        instances: &'a [Instance<'a>],
        unrenamed: &'a Renaming,
        scope: &mut Scope,
    ) -> Result<Variables<'a>> {
        let mut all = Variables { declared: Vec::new(), indices: HashMap::new() };
        for written in &file.globals {
            all.add(Declared { written, renaming: unrenamed, owner: None }, scope)?;
        }
        for (index, (instance, module)) in instances.iter().zip(&file.modules).enumerate() {
            let is_copy = matches!(module.body, ModuleBody::Renamed { .. });
            for written in instance.variables {
                let variable =
                    Declared { written, renaming: &instance.renaming, owner: Some(index) };
                let name = variable.name();
                if is_copy && all.indices.contains_key(name) {
                    return Err(module.name.span.error(format!(
                        "this module must give the variable `{name}` a name of its own"
                    )));
                }
                all.add(variable, scope)?;
            }
        }
        Ok(all)
    }

    fn add(&mut self, variable: Declared<'a>, scope: &mut Scope) -> Result<()> {
        let index = self.declared.len();
        let name = Name { text: variable.name().into(), span: variable.written.name.span.clone() };
        scope.define(&name, Expr::variable(index, variable.value_type(), &name.span))?;
        self.indices.insert(variable.name(), index);
        self.declared.push(variable);
        Ok(())
    }

    /// The variable with this name, and its index.
    pub fn find(&self, name: &str) -> Option<(usize, &Declared<'a>)> {
        self.indices.get(name).map(|index| (*index, &self.declared[*index]))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.indices.keys().copied()
    }

    pub fn ranges(&self, scope: &Scope) -> Result<Vec<Variable>> {
        self.declared.iter().map(|variable| variable.range(scope)).collect()
    }

    /// The states of the `init` block, or else the one that the variables' own `init`s give.
    pub fn initial(&self, file: &ModelFile, ranges: &[Variable], scope: &Scope) -> Result<Initial> {
        let Some(condition) = &file.initial else {
            let values =
                self.declared.iter().zip(ranges).map(|(own, range)| own.start(range, scope));
            return Ok(Initial::State(values.collect::<Result<_>>()?));
        };
        match self.declared.iter().find_map(|variable| variable.written.initial.as_ref()) {
            None => Ok(Initial::Where(scope.typed(condition, Type::Bool)?)),
            Some(value) => Err(value
                .span
                .error("with an `init ... endinit` block, no variable has an `init` of its own")),
        }
    }
}

impl<'a> Declared<'a> {
    fn name(&self) -> &'a str {
        self.renaming.apply(&self.written.name.text)
    }

    pub fn value_type(&self) -> Type {
        if matches!(self.written.domain, Domain::Bool) { Type::Bool } else { Type::Int }
    }

    /// The value of a bound or an `init`.
    fn constant(&self, expr: &ast::Expr, scope: &Scope) -> Result<i64> {
        let resolved = scope.resolve_renamed(expr, self.renaming)?;
        let typed = resolved.expect(self.value_type(), &expr.span)?;
        typed.constant_value("a bound or initial value")?.integer().ok_or_else(|| {
            let name = self.name();
            expr.span
                .error(format!("this is too large for the range of `{name}`: it must fit 64 bits"))
        })
    }

    fn range(&self, scope: &Scope) -> Result<Variable> {
        let name = self.name().to_string();
        let span = self.written.name.span.clone();
        let (low, high) = match &self.written.domain {
            Domain::Bool => (0, 1),
            Domain::Unbounded => (i32::MIN.into(), i32::MAX.into()),
            Domain::Range(low, high) => (self.constant(low, scope)?, self.constant(high, scope)?),
        };
        if low > high {
            return Err(span.error(format!("the range [{low}..{high}] of `{name}` is empty")));
        }
        let is_boolean = self.value_type() == Type::Bool;
        let unbounded = matches!(self.written.domain, Domain::Unbounded);
        Ok(Variable { name, is_boolean, low, high, unbounded, span })
    }

    fn start(&self, range: &Variable, scope: &Scope) -> Result<i64> {
        let Variable { name, low, high, span, .. } = range;
        let start = match &self.written.initial {
            Some(value) => self.constant(value, scope)?,
            None if range.unbounded => 0,
            None => *low,
        };
        if !(*low..=*high).contains(&start) {
            let message = format!("`{name}` starts at {start}, outside its range [{low}..{high}]");
            return Err(span.error(message));
        }
        Ok(start)
    }
}
