//! Renamed modules: `module b = a [x=y] endmodule` is the text of `a`, read with other names.

use hashbrown::{HashMap, HashSet};

use super::checks::distinct;
use super::scope::Renaming;
use crate::basics::error::Result;
use crate::basics::limits;
use crate::front::syntax::ast::{self, ModelFile, ModuleBody, Name};

/// A module as written, and the renaming that makes this copy of it.
pub struct Instance<'a> {
    pub variables: &'a [ast::Variable],
    pub commands: &'a [ast::Command],
    pub renaming: Renaming,
}

impl Instance<'_> {
    /// The name of each command that has one, after renaming.
    pub fn actions(&self) -> impl Iterator<Item = &str> {
        let written = self.commands.iter().filter_map(|command| command.action.as_ref());
        written.map(|action| self.renaming.apply(&action.text))
    }
}

/// One instance for each module of the file, in order.
pub fn instantiate(file: &ModelFile) -> Result<Vec<Instance<'_>>> {
    let modules = distinct(file.modules.iter().map(|module| (&module.name, module)), "module")?;
    refuse_renamed_formulas(file)?;
    file.modules.iter().map(|module| trace_to_text(module, &modules)).collect()
}

/// Formulas are expanded before a module is renamed, so no name of a formula is left to rename.
fn refuse_renamed_formulas(file: &ModelFile) -> Result<()> {
    let formulas: HashSet<&str> =
        file.declarations.formulas.iter().map(|(name, _)| name.text.as_str()).collect();
    for module in &file.modules {
        if let ModuleBody::Renamed { names, .. } = &module.body
            && let Some((old, _)) =
                names.iter().find(|(old, _)| formulas.contains(old.text.as_str()))
        {
            let message = format!("the formula `{}` cannot be renamed", old.text);
            old.span.corrected(&message);
            return Err(old.span.error(message).hint(
                "formulas are expanded first, as in PRISM, so rename the constants and variables \
                 in it; Storm would put the other formula in its place",
            ));
        }
    }
    Ok(())
}

/// Follows renamings back to a module that is written out.
fn trace_to_text<'a>(
    mut module: &'a ast::Module,
    modules: &HashMap<&str, &'a ast::Module>,
) -> Result<Instance<'a>> {
    let mut names = HashMap::new();
    for _ in 0..=modules.len().min(limits::NESTING.get() as usize) {
        match &module.body {
            ModuleBody::Written { variables, commands } => {
                return Ok(Instance { variables, commands, renaming: Renaming::new(names) });
            }
            ModuleBody::Renamed { base, names: pairs } => {
                rename_first(pairs, &mut names)?;
                module = modules.get(base.text.as_str()).ok_or_else(|| {
                    let error = base.span.error(format!("there is no module `{}`", base.text));
                    error.suggest(&base.text, modules.keys().copied())
                })?;
            }
        }
    }
    Err(module.name.span.error(format!(
        "this module is a renaming of itself, or of a line of others {}",
        limits::NESTING.refusal()
    )))
}

/// Changes `names` so that it renames by `pairs`, and then as it did before.
fn rename_first(pairs: &[(Name, Name)], names: &mut HashMap<String, String>) -> Result<()> {
    let first = distinct(pairs.iter().map(|(old, new)| (old, &new.text)), "renaming of")?;
    let composed: Vec<_> = first
        .into_iter()
        .map(|(old, new)| (old.into(), names.get(new).unwrap_or(new).clone()))
        .collect();
    names.extend(composed);
    Ok(())
}
