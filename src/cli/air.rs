//! `mynah air`

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;

use super::console::Console;
use super::signals::stop_on_signal;
use super::terminal::note;
use crate::base::error::{Result, within};
use crate::base::units::{count, number};
use crate::radio::air::{self, FaultPlan, NodePlan, PathPlan, Plan, module};

/// Run the medium that virtual radios share, until Ctrl-C
///
/// Other commands then take `--radio driver=mynah,node=NAME[,kind=b210|hackrf]`.
#[derive(clap::Args)]
pub(super) struct Args {
    /// lock-step: time waits for every node, so runs repeat on a busy machine; wall: it does not
    #[arg(long, default_value = "lock-step", ignore_case = true)]
    clock: Clock,
    /// name=NAME[,kind=b210|hackrf][,ppm=X][,linewidth=HZ][,turnaround=S][,play=FILE] (repeatable).
    /// A node need not be declared
    #[arg(long, value_name = "KEYS")]
    node: Vec<NodePlan>,
    /// a=NAME,b=NAME,loss=DB|none[,delay=S] (repeatable)
    #[arg(long, value_name = "KEYS")]
    path: Vec<PathPlan>,
    /// The loss between nodes that have no --path
    #[arg(long, default_value = "30", value_name = "DB", value_parser = number)]
    loss: f64,
    /// The loss from a node's transmitter to its own receiver
    #[arg(long, default_value = "30", value_name = "DB", value_parser = number)]
    leakage_loss: f64,
    /// node=NAME,kind=overflow|underflow|stall|unplug|outage,at=S after it is opened; an outage lasts
    /// for=S (repeatable)
    #[arg(long, value_name = "KEYS")]
    fault: Vec<FaultPlan>,
    /// Hold the lock-step clock until so many radios have been opened
    #[arg(long, default_value = "0", value_name = "N", value_parser = count::<usize>)]
    wait_for: usize,
    /// The Unix socket; radios name it with air=PATH [default: $MYNAH_AIR, else .mynah-air in
    /// $XDG_RUNTIME_DIR or $HOME]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// For noise, and the oscillators of nodes without a ppm
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    /// Only write the SoapySDR module into a folder, for other programs' SOAPY_SDR_PLUGIN_PATH
    #[arg(long, value_name = "FOLDER")]
    export_module: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Clock {
    LockStep,
    Wall,
}

pub(super) fn run(args: Args, console: &Console) -> Result<()> {
    if let Some(folder) = &args.export_module {
        let path = module::export(folder)?;
        console.say(format_args!("Wrote {}", path.display()))?;
        return console.json(&json!({ "module": path.display().to_string() }));
    }
    let plan = Plan {
        lock_step: args.clock == Clock::LockStep,
        wait_for: args.wait_for,
        loss_db: within("loss", args.loss, 0.0, 300.0)?,
        leakage_loss_db: within("leakage-loss", args.leakage_loss, 0.0, 300.0)?,
        nodes: args.node,
        paths: args.path,
        faults: args.fault,
        seed: args.seed,
    };
    let socket = module::socket(args.socket.as_deref());
    let seconds = air::serve(
        plan,
        &socket,
        || note(format_args!("The air is ready at {}", socket.display())),
        &stop_on_signal()?,
    )?;
    console.say(format_args!("{seconds:.3} s passed on the air"))?;
    console.json(&json!({ "seconds": seconds }))
}
