//! Finds which source file uses which, by reading `use` items and paths.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A path, such as `crate::fec::Code`, in its segments.
type Segments = Vec<String>;

/// The names that one file declares and mentions.
#[derive(Default)]
struct File {
    children: Vec<String>,
    /// What each imported or re-exported name stands for.
    imports: BTreeMap<String, Segments>,
    /// Private imports, and every path in the code. A re-export alone uses nothing.
    used: Vec<Segments>,
}

fn is_word(token: &str) -> bool {
    token.starts_with(|c: char| c.is_alphanumeric() || c == '_')
}

/// Words and punctuation, without comments, strings and character literals.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let through = |from: usize, end: &str| from + text[from..].find(end).unwrap() + end.len();
        let (length, keep) = match first {
            '/' if text.starts_with("//") => (text.find('\n').unwrap_or(text.len()), false),
            'r' if text.starts_with("r#\"") => (through(3, "\"#"), false),
            '"' => {
                let mut escaped = false;
                let closing = text[1..].find(|c| {
                    let closes = c == '"' && !escaped;
                    escaped = c == '\\' && !escaped;
                    closes
                });
                (closing.unwrap() + 2, false)
            }
            '\'' if text.starts_with("'\\") => (through(3, "'"), false),
            '\'' if text.chars().nth(2) == Some('\'') => (through(1, "'"), false),
            ':' if text.starts_with("::") => (2, true),
            '.' if text.starts_with("..") => (2, true),
            _ if is_word(text) => {
                (text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()), true)
            }
            _ => (first.len_utf8(), !first.is_whitespace()),
        };
        tokens.extend(keep.then(|| &text[..length]));
        text = &text[length..];
    }
    tokens
}

/// The number of tokens in the item, field or statement that `tokens` starts with.
fn item_length(tokens: &[&str]) -> usize {
    let mut depth = 0;
    let ends = |token: &&str| {
        depth += i32::from(["{", "(", "["].contains(token));
        depth -= i32::from(["}", ")", "]"].contains(token));
        depth < 0 || (depth == 0 && [";", "}"].contains(token))
    };
    tokens.iter().position(ends).unwrap() + 1
}

/// Each name that the tree of a `use` item brings in, with its path.
fn use_tree(tokens: &[&str]) -> Vec<(String, Segments)> {
    let mut leaves = Vec::new();
    let mut path = Segments::new();
    let mut name = None;
    let mut prefixes = vec![0];
    for (i, &token) in tokens.iter().enumerate() {
        match token {
            "::" | "as" => {}
            "{" => prefixes.push(path.len()),
            "," | "}" | ";" => {
                leaves.extend(name.take().map(|name| (name, path.clone())));
                prefixes.truncate(prefixes.len() - usize::from(token == "}"));
                path.truncate(prefixes[prefixes.len() - 1]);
            }
            "self" => name = path.last().cloned(),
            _ => {
                path.extend((!tokens[..i].ends_with(&["as"])).then(|| token.to_owned()));
                name = Some(token.to_owned());
            }
        }
    }
    leaves
}

fn parse(text: &str) -> File {
    let tokens = tokens(text);
    let mut file = File::default();
    let mut rest = &tokens[..];
    while !rest.is_empty() {
        let public = rest[0] == "pub";
        let after = |end| rest.iter().position(|token| *token == end).unwrap() + 1;
        let item = match rest {
            ["pub", "(", ..] => &rest[after(")")..],
            _ => &rest[usize::from(public)..],
        };
        let length = match item {
            ["#", "[", "cfg", "(", "test", ")", "]", ..] => item_length(item),
            ["mod", name, ";", ..] => {
                file.children.push((*name).to_owned());
                3
            }
            ["use", next, ..] if *next != "<" => {
                let end = item.iter().position(|token| *token == ";").unwrap() + 1;
                for (name, path) in use_tree(&item[1..end]) {
                    file.used.extend((!public).then(|| path.clone()));
                    file.imports.insert(name, path);
                }
                end
            }
            // A field, a method or a definition only shares its name with an import.
            [".", name, ..] | ["fn", name, ..] | [name, ":", ..] if is_word(name) => 2,
            [first, ..] if is_word(first) => {
                let more = item[1..].chunks_exact(2).take_while(|pair| pair[0] == "::").count();
                let path = item[..=2 * more].iter().step_by(2);
                file.used.push(path.map(|&segment| segment.to_owned()).collect());
                2 * more + 1
            }
            _ => 1,
        };
        rest = &item[length..];
    }
    file
}

/// The files of a crate, each under its module's path. Test code is left out.
pub struct Crate(BTreeMap<Segments, File>);

impl Crate {
    /// `folder` holds `lib.rs`.
    pub fn read(folder: &Path) -> Self {
        let mut files = BTreeMap::new();
        let mut unread = vec![Segments::new()];
        while let Some(module) = unread.pop() {
            let stem = folder.join(if module.is_empty() { "lib".into() } else { module.join("/") });
            let text = fs::read_to_string(stem.with_extension("rs"))
                .or_else(|_| fs::read_to_string(stem.join("mod.rs")));
            let file = parse(&text.unwrap());
            for child in &file.children {
                unread.push([&module, std::slice::from_ref(child)].concat());
            }
            files.insert(module, file);
        }
        Self(files)
    }

    /// The module that defines what `path` names in `from`, following re-exports. `None` for a local
    /// name, another crate's item, or a module as a whole.
    fn definer(&self, from: &[String], path: &[String]) -> Option<Segments> {
        let mut module = from.to_vec();
        for (i, segment) in path.iter().enumerate() {
            let file = &self.0[&module];
            let import = file.imports.get(segment).filter(|import| import[..] != path[i..=i]);
            let is_last = i + 1 == path.len();
            match segment.as_str() {
                "crate" => module.clear(),
                "super" => drop(module.pop()),
                // A function may be re-exported under the name of its module.
                _ if file.children.contains(segment) && !(is_last && import.is_some()) => {
                    module.push(segment.clone());
                }
                _ => {
                    let Some(import) = import else { return (i > 0).then_some(module) };
                    return self.definer(&module, &[import, &path[i + 1..]].concat());
                }
            }
        }
        None
    }

    /// Each use of one file by another that lies on a circle, as "a::b -> a::c".
    pub fn circles(&self) -> Vec<String> {
        let mut uses = BTreeMap::new();
        for (module, file) in &self.0 {
            let definers = file.used.iter().filter_map(|path| self.definer(module, path));
            uses.insert(module, definers.filter(|other| other != module).collect::<BTreeSet<_>>());
        }
        let leads = |from: &Segments, to: &Segments| {
            let mut seen = BTreeSet::new();
            let mut unvisited = vec![from];
            while let Some(module) = unvisited.pop() {
                unvisited.extend(uses[module].iter().filter(|next| seen.insert(*next)));
            }
            seen.contains(to)
        };
        let edges = uses.iter().flat_map(|(&user, used)| used.iter().map(move |to| (user, to)));
        edges
            .filter(|(user, used)| leads(used, user))
            .map(|(user, used)| format!("{} -> {}", user.join("::"), used.join("::")))
            .collect()
    }
}
