//! Holds `worker/src` to the layers that `docs/architecture.md` describes.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// From the lowest to the highest. A layer may import only those before it.
const LAYERS: [&str; 13] = [
    "domain",
    "telemetry",
    "config",
    "store",
    "chain",
    "lists",
    "screening",
    "admin",
    "compliance",
    "pipeline",
    "devnet",
    "api",
    "cli",
];

/// The paths through which code would reach files, the network, other processes or the log.
const IO: [&str; 14] = [
    "std::fs",
    "std::net",
    "std::process",
    "std::env",
    "std::thread",
    "std::io::stdin",
    "std::io::stdout",
    "std::io::stderr",
    "println",
    "eprintln",
    "tokio",
    "reqwest",
    "rusqlite",
    "tracing",
];

/// A path that a module names, with `self` and `super` resolved. Both start with `crate` if they
/// are ours.
struct Reference {
    from: Vec<String>,
    to: Vec<String>,
}

#[test]
fn no_layer_imports_a_higher_one() {
    let rank = |path: &[String]| {
        let layer = path.get(1)?;
        let rank = LAYERS.iter().position(|known| known == layer);
        Some(rank.unwrap_or_else(|| panic!("`{layer}` is not one of the layers")))
    };
    let upward: Vec<_> = references()
        .iter()
        .filter(|reference| reference.to[0] == "crate" && reference.from.len() > 1)
        .filter(|reference| rank(&reference.to) > rank(&reference.from))
        .map(Reference::describe)
        .collect();
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn no_folders_import_each_other_in_a_loop() {
    let mut imports: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for Reference { from, to } in references() {
        // Where the two paths part, they name two modules that have the same parent.
        let Some(fork) = from.iter().zip(&to).position(|(from, to)| from != to) else {
            continue;
        };
        let is_folder = |path: &[String]| source_root().join(path[1..=fork].join("/")).is_dir();
        // A unit test may drive its folder through the folder's user.
        let is_test = from.iter().any(|module| module.ends_with("tests"));
        if fork > 0 && !is_test && is_folder(&from) && is_folder(&to) {
            let importer = from[..=fork].join("::");
            imports
                .entry(importer)
                .or_default()
                .insert(to[..=fork].join("::"));
        }
    }
    assert!(
        imports["crate::pipeline"].contains("crate::store"),
        "imports are not being found"
    );

    // A folder that imports none of the remaining folders cannot be part of a loop.
    while let Some((leaf, _)) = imports
        .iter()
        .find(|(_, used)| used.iter().all(|it| !imports.contains_key(it)))
    {
        imports.remove(&leaf.clone());
    }
    assert!(imports.is_empty(), "there is a loop among {imports:#?}");
}

#[test]
fn the_domain_does_no_io() {
    let is_io = |path: &[String]| {
        let path = format!("{}::", path.join("::"));
        IO.iter().any(|io| path.starts_with(&format!("{io}::")))
    };
    let uses: Vec<_> = references()
        .iter()
        .filter(|reference| reference.from.get(1).is_some_and(|layer| layer == "domain"))
        .filter(|reference| is_io(&reference.to))
        .map(Reference::describe)
        .collect();
    assert!(uses.is_empty(), "{uses:#?}");
}

impl Reference {
    fn describe(&self) -> String {
        format!("{} uses {}", self.from.join("::"), self.to.join("::"))
    }
}

fn source_root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn references() -> Vec<Reference> {
    let mut found = Vec::new();
    read_folder(&source_root(), &["crate".to_owned()], &mut found);
    found
}

fn read_folder(folder: &Path, module: &[String], found: &mut Vec<Reference>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let mut module = module.to_vec();
        if !["mod", "lib", "main"].contains(&name) {
            module.push(name.to_owned());
        }
        if path.is_dir() {
            read_folder(&path, &module, found);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let tokens = fs::read_to_string(&path).unwrap().parse().unwrap();
            read_tokens(tokens, &module, &[], found);
        }
    }
}

/// Collects every path in the tokens, even inside macros. `prefix` is the `a::b` of a surrounding
/// `a::b::{…}`.
fn read_tokens(
    tokens: TokenStream,
    module: &[String],
    prefix: &[String],
    found: &mut Vec<Reference>,
) {
    let tokens: Vec<_> = tokens.into_iter().collect();
    let mut path = prefix.to_vec();
    for (index, token) in tokens.iter().enumerate() {
        let before = &tokens[..index];
        if !ends_with_separator(before)
            && matches!(token, TokenTree::Ident(_) | TokenTree::Group(_))
        {
            path = prefix.to_vec();
        }
        match token {
            // The `as c` of an import is no part of its path.
            TokenTree::Ident(name) if name == "as" => {}
            TokenTree::Ident(_)
                if matches!(before, [.., TokenTree::Ident(word)] if word == "as")
                    && !prefix.is_empty() => {}
            TokenTree::Ident(name) => {
                path.push(name.to_string());
                found.push(Reference {
                    from: module.to_vec(),
                    to: resolve(module, &path),
                });
            }
            TokenTree::Group(group) => match before {
                [.., TokenTree::Ident(keyword), TokenTree::Ident(name)]
                    if keyword == "mod" && group.delimiter() == Delimiter::Brace =>
                {
                    read_tokens(
                        group.stream(),
                        &[module, &[name.to_string()]].concat(),
                        &[],
                        found,
                    );
                }
                _ => read_tokens(group.stream(), module, &path, found),
            },
            TokenTree::Punct(_) | TokenTree::Literal(_) => {}
        }
    }
}

/// Whether the last tokens are `::`.
fn ends_with_separator(tokens: &[TokenTree]) -> bool {
    matches!(tokens, [.., TokenTree::Punct(a), TokenTree::Punct(b)] if a.as_char() == ':' && b.as_char() == ':')
}

fn resolve(module: &[String], path: &[String]) -> Vec<String> {
    let is_relative = path[0] == "self" || path[0] == "super";
    let mut resolved = if is_relative {
        module.to_vec()
    } else {
        Vec::new()
    };
    for segment in path {
        match segment.as_str() {
            "self" => {}
            "super" => drop(resolved.pop()),
            _ => resolved.push(segment.clone()),
        }
    }
    resolved
}
