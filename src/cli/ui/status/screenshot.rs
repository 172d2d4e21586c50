//! The dashboard as SVG. Braille and rules are drawn as shapes, so that no font has to have them.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Color;

use super::{Snapshot, dashboard};
use crate::report::escaped;

const SCREEN: Rect = Rect::new(0, 0, 110, 38);
/// A cell's width and height.
const CELL: (u32, u32) = (8, 16);
/// The column and row of each bit of a Braille pattern.
const DOTS: [(u32, u32); 8] = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3)];
/// The characters with a rule from their middle, and the step to that rule's end.
const RULES: [(&str, &str); 4] = [("─┐┘", "h-4"), ("─┌└", "h4"), ("│└┘", "v-8"), ("│┌┐", "v8")];

fn colour(colour: Color) -> &'static str {
    match colour {
        Color::Red => "#ff7b72",
        Color::Green => "#56d364",
        Color::Yellow => "#e3b341",
        Color::Magenta => "#d2a8ff",
        Color::Cyan => "#56d4dd",
        Color::DarkGray => "#7d8590",
        _ => "#e6edf3",
    }
}

pub(super) fn to_svg(snapshot: &Snapshot) -> String {
    let mut buffer = Buffer::empty(SCREEN);
    dashboard::draw(snapshot, "", SCREEN, &mut buffer);
    // For each colour: dots, rules, and the letters' x, y and text.
    let mut inks = std::collections::BTreeMap::<_, [String; 5]>::new();
    for place in SCREEN.positions() {
        let cell = &buffer[place];
        let x = u32::from(place.x + 1) * CELL.0;
        let y = u32::from(place.y) * CELL.1 + 8;
        let [dots, rules, xs, ys, letters] = inks.entry(colour(cell.fg)).or_default();
        match cell.symbol().chars().next().unwrap_or(' ') {
            ' ' => {}
            c @ '\u{2800}'..='\u{28ff}' => {
                let raised = DOTS.iter().enumerate().filter(|(bit, _)| c as u32 >> bit & 1 == 1);
                dots.extend(raised.map(|(_, (column, row))| {
                    format!("M{} {}h0", x + 2 + 4 * column, y + 2 + 4 * row)
                }));
            }
            c @ '─'..='┘' => {
                let arms = RULES.iter().filter(|(having, _)| having.contains(c));
                rules.extend(arms.map(|(_, step)| format!("M{} {}{step}", x + 4, y + 8)));
            }
            c => {
                *xs += &format!("{x} ");
                *ys += &format!("{} ", y + 12);
                letters.push(c);
            }
        }
    }
    let layer = |(ink, [dots, rules, xs, ys, letters]): (&str, [String; 5])| {
        format!(
            "<path d='{dots}' stroke='{ink}' stroke-width='2.6' stroke-linecap='round'/>\n<path d='{rules}' stroke='{ink}'/>\n\
             <text x='{xs}' y='{ys}' fill='{ink}'>{}</text>\n",
            escaped(&letters)
        )
    };
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {} {}' font-family='monospace' font-size='13'>\n\
         <rect width='100%' height='100%' fill='#0d1117'/>\n{}</svg>\n",
        u32::from(SCREEN.width + 2) * CELL.0,
        u32::from(SCREEN.height - 1) * CELL.1,
        inks.into_iter().map(layer).collect::<String>()
    )
}
