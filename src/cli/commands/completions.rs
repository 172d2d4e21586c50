//! `mynah completions`

use clap_complete::Shell;
use serde_json::json;

use crate::base::error::Result;
use crate::cli::ui::console::Console;

/// Print a shell's completion script
///
/// For bash, put `source <(mynah completions bash)` in ~/.bashrc. For zsh, save it as _mynah in a
/// folder of $fpath; for fish, as ~/.config/fish/completions/mynah.fish.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[arg(ignore_case = true)]
    shell: Shell,
}

pub(crate) fn run(args: Args, mut grammar: clap::Command, console: &Console) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut grammar, "mynah", &mut script);
    let script = String::from_utf8_lossy(&script);
    console.say(script.trim_end())?;
    console.json(&json!({ "script": script }))
}
