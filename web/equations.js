// MathJax's settings, and line breaks for formulas that are wider than the screen.
//
// The MathJax that we can ship, version 3, cannot break lines. So a displayed formula that does
// not fit is cut at its outermost signs, and the pieces are typeset side by side, where the
// browser wraps them like words. A formula that fits is left as its author laid it out.
(() => {
  // A row's end, an environment's edge, a sized bracket, a command, or a single character.
  const TOKEN =
    /\\\\(?:\[[^\]]*\])?|\\(?:begin|end)\{[^}]*\}|\\(?:left|right)\b\s*\\?.|\\[a-zA-Z]+|\\?[^]/g;
  const OPENS = /^(\{|\\begin|\\left\b)/;
  const CLOSES = /^(\}|\\end|\\right\b)/;
  const ONLY_ALIGNS = /^\\(begin|end)\{(split|align|aligned|gather|gathered)\*?\}/;
  const ENDS_ROW = /^(\\\\|\\qquad$)/; // \qquad stands between two equations
  const SIGN = /^(=|\+|-|<|>|\\(le|leq|ge|geq|approx|to|Rightarrow))$/;
  const GAP = /^(&|\\quad)$/;

  // Whether `token` starts a new term or factor after `piece`. A sign does not if it follows
  // another sign, or if it is a subscript or an exponent.
  function startsPiece(piece, token) {
    if (SIGN.test(token)) return /[^\s=+\-<>^_]\s*$/.test(piece);
    return token.startsWith("\\left(") && piece.includes("\\frac");
  }

  // The rows of a formula in TeX, each as a list of pieces between which a line may break.
  function cut(tex) {
    const rows = [[""]];
    let depth = 0; // inside braces, \left…\right or a matrix, nothing may be cut
    let brackets = 0; // inside plain brackets a cut is possible, but hard to read
    for (const token of tex.match(TOKEN).filter((token) => !ONLY_ALIGNS.test(token))) {
      const row = rows.at(-1);
      if (depth === 0 && ENDS_ROW.test(token)) {
        rows.push([""]);
      } else if (depth === 0 && GAP.test(token)) {
        row[row.length - 1] += "\\;";
        row.push("");
      } else if (depth === 0 && brackets <= 0 && startsPiece(row.at(-1), token)) {
        row.push(`{}${token}`); // the empty group keeps the space before a sign
      } else {
        row[row.length - 1] += token;
      }
      depth += OPENS.test(token) - CLOSES.test(token);
      if (depth === 0) brackets += "([".includes(token) - ")]".includes(token);
    }
    return rows.map((row) => row.filter((piece) => piece.trim()));
  }

  function breakWideFormulas() {
    for (const formula of MathJax.startup.document.math) {
      const box = formula.typesetRoot;
      if (!formula.display || box.firstChild.width.baseVal.value <= box.clientWidth) continue;
      const lines = cut(formula.math).map((pieces) => {
        const line = Object.assign(document.createElement("div"), { className: "equation-row" });
        const size = { display: false, scale: formula.metrics.scale };
        line.append(...pieces.map((tex) => MathJax.tex2svg(`\\displaystyle ${tex}`, size)));
        return line;
      });
      box.replaceWith(...lines);
    }
  }

  window.MathJax ??= {};
  MathJax.options = { ...MathJax.options, enableMenu: false }; // the menu would fetch more files
  MathJax.startup = { pageReady: () => MathJax.startup.defaultPageReady().then(breakWideFormulas) };
})();
