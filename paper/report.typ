// Results come from facts.json, which notebooks/70_report.ipynb writes from the datasets.
// Paths start at the output folder: by hand, run typst compile --root . paper/report.typ
// A sentence that draws a conclusion tests its facts first, so that it holds for any parameters.
// To add a section, add a function to ldv_runner/report.py and its key to `facts` there.
#let facts = json("/paper/facts.json")
#let (simulation: sim, grid: full, tables, mathematics: maths, pooling, doppler) = facts
#let title = "[Re] Joint measurement of acoustic and mean flow velocities by laser Doppler velocimetry"

#set document(title: title, author: "The ldv developers", date: none)
#set page(paper: "a4", margin: (x: 2.3cm, y: 2.2cm), numbering: "1")
#set text(font: "Libertinus Serif", size: float(sys.inputs.at("size", default: "10.5")) * 1pt, lang: "en", region: "gb")
#set par(justify: true)
#set heading(numbering: "1.1")
#show heading: set block(above: 1.3em, below: 0.8em)
#show figure.caption: set text(size: 9.5pt)
#show figure.where(kind: table): set figure.caption(position: top)
#show table: set text(size: 9pt)
#show table: set par(justify: false)
#set table(stroke: none, inset: (x: 5pt, y: 3.2pt))
#show raw: set text(size: 0.95em)
#show regex("[≪≫]"): set text(font: "New Computer Modern Math")

#let rule = table.hline(stroke: 0.5pt)
#let listed(items) = items.join(", ", last: " and ")
#let plot(name, caption, width: 100%) = figure(image("/figures/" + name + ".pdf", width: width), caption: caption, placement: auto)
// The notebooks of an earlier release do not draw every figure.
#let drawn(name) = name in sys.inputs.at("figures", default: name).split()
#let counted(n, one, many) = [#n #if n == 1 { one } else { many }]
#let notebook-of(equation) = maths.notebook.at(str(equation))
// A derived formula, with the notebook that checks it.
#let derived(formula, notebook) = block(breakable: false, grid(
  columns: (1fr, auto), align: horizon, math.equation(block: true, formula),
  text(size: 8.5pt, fill: luma(90), raw(notebook)),
))
#let (vc, Va, Fa, ph, Np) = ($v_c$, $V_"ac"$, $F_"ac"$, $phi.alt_"ac"$, $N_"per"$)
#let CRB = math.op("CRB")

#align(center)[
  #text(size: 16pt, weight: "bold", title)

  The ldv developers
]

#if facts.changed != "" {
  block(width: 100%, inset: 8pt, stroke: 1pt + rgb("#D55E00"), fill: rgb("#FDF1E8"), align(left)[
    *This run used changed parameters:* #raw(facts.changed). Its numbers and conclusions hold for
    these, and are not those of the replication itself.
  ])
}

#block(inset: (x: 1cm), text(size: 9.5pt)[
  *A replication of:* L. Simon, O. Richoux, A. Degroot and L. Lionet, "Laser Doppler Velocimetry for
  Joint Measurements of Acoustic and Mean Flow Velocities: LMS-based Algorithm and CRB Calculation",
  _IEEE Transactions on Instrumentation and Measurement_ 57(7), 2008, doi:10.1109/TIM.2008.917670.
  The model, the estimator and the bounds are theirs. This report is independent work, which they have
  neither written nor reviewed. Equation numbers refer to the source of arXiv:0907.1147.

  *Summary.* We rederive the paper's mathematics by computer algebra and rerun its simulations. Its
  bounds on the precision of a measurement are correct as printed; #maths.count.corrected of the
  #maths.equations equations, none of them central, need a correction.
  #if tables.matched [With the unstated settings chosen to match them,] else [With this run's settings,]
  #tables.agree of the #tables.numeric numeric table cells are reproduced within 25~%. The estimate of the mean flow
  #if sim.efficient and full.efficient [reaches its bound throughout.] else [does not always reach its bound.]
  #if sim.biased_up_to != none [
    The amplitude from one particle's short passage is too high on average, by over #sim.notable_bias~% at
    signal-to-noise ratios up to #sim.biased_up_to~dB.
  ] else [In the cases of its figures, the amplitude shows no bias of over #sim.notable_bias~%.]
  Fitting one wave to #pooling.bursts such passages together gives the amplitude with a root-mean-square error of
  at most #pooling.worst~%, and a direct fit to the photodetector's signal comes, on average over the bursts, within
  #doppler.excess_db~dB of each burst's own bound.
])

= The problem

A laser Doppler velocimeter crosses two coherent beams, which fill a small probe volume with fringes
of spacing $i$ (@setup). A particle that passes through scatters a _burst_ of light whose frequency is
its velocity over $i$. In a sound field of known frequency #Fa that velocity is
$ v(t) = vc + Va cos(2 pi Fa t + ph). $
The task is to find the mean flow #vc, the acoustic amplitude #Va and the phase #ph from one burst. A
particle crosses a probe of length $D_x$ in the time $sqrt(2) D_x slash vc$, so a burst covers
$Np = sqrt(2) D_x Fa slash vc$ acoustic periods. A slow particle sees several. A fast one sees a short
arc, which is hard to tell from a change of the mean flow (@bursts).

#plot("fig1_setup")[The optical set-up, after the paper's Fig. 1. The fringes are computed from two plane waves.] <setup>

#plot("fig2_bursts", width: 92%)[Three noiseless bursts and their velocities, after the paper's Fig. 2, from the corrected eqs. 9–10. The settings are ours.] <bursts>

= The bounds

The data are $N$ samples of $v$ at the rate $F_s$, with white Gaussian noise of variance $sigma^2$. The
signal-to-noise ratio is $"SNR" = Va^2 slash 2 sigma^2$. The _Fisher matrix_ $J$ says how strongly the data
respond to each of #vc, #Va and #ph. The diagonal of its inverse holds the _Cramér-Rao bounds_ (CRB): the
lowest variances that an estimator can have if it is _unbiased_, that is, right on average. An estimator
that reaches its bound is _efficient_.

With $gamma = pi Fa slash F_s$, the sums in the Fisher matrix telescope
into $S_1 = sin gamma N slash sin gamma$ and $S_2 = sin 2 gamma N slash sin 2 gamma$. Let $beta$ be the
acoustic phase in the middle of the burst. The name beside each formula is the notebook that proves it.

#derived($ J = 1 / sigma^2 mat(
  N, S_1 cos beta, -Va S_1 sin beta;
  S_1 cos beta, (N + S_2 cos 2 beta) slash 2, -Va S_2 sin 2 beta slash 2;
  -Va S_1 sin beta, -Va S_2 sin 2 beta slash 2, Va^2 (N - S_2 cos 2 beta) slash 2;
  column-gap: #1.2em) $, notebook-of(21))

The paper's eqs. 25–27 are the diagonal of $J^(-1)$. Their denominator cancels in floating point for
short bursts, so we use an equivalent form. About the middle of the burst the cosine is even and the
sine odd; $E = (N + S_2) slash 2 - S_1^2 slash N$ and $O = (N - S_2) slash 2$ say how well each is seen
beside a constant, and series give both to full precision.

#derived($ CRB(vc) = sigma^2 (1 / N + S_1^2 / (N^2 E)), quad
  CRB(Va) = sigma^2 ((cos^2 beta) / E + (sin^2 beta) / O) $, notebook-of(25))

Exchanging sine and cosine gives $Va^2 CRB(ph)$. Particles arrive at random, so the paper averages over
$beta$ (eqs. 30–31). That is a mean of one-burst bounds, not the bound of bursts analysed together. The
averaged bounds have the limits

#derived($ CRB(vc) = 2 CRB(Va) = (45 sigma^2) / (gamma^4 N^5) quad "(short)", wide
  CRB(vc) = CRB(Va) / 2 = sigma^2 / N quad "(long)". $, notebook-of(57))

At 125~Hz the short form is within 10~% from #maths.short_from to #maths.short_to periods: it needs many
samples as well as few periods. The long form is within 10~% from #maths.long_from periods on. The
paper's estimator is a linear least-squares fit of #vc and the wave's two parts, whose covariance equals
the bound exactly (#raw(notebook-of(50))). Amplitude and phase follow from those parts nonlinearly.

= Replication

== Settings that we had to infer

The source gives $F_s$, $D_x$ and the nine cases of its figures; this run uses #sim.sample_rate_khz~kHz
and #sim.probe_mm~mm. We did not have its images, so we compare with the numbers in its text and tables.

- *The figures' axis and SNR* are not stated. We plot against SNR and mark #sim.marked_snr~dB.
- *The figures' bound* is eq. 30, the average over phase, since our bursts start at random phases. The
  text announces that equation and then names eq. 26, the bound at one phase.
- *The tables' error* is taken as #tables.coverage standard deviations over the value, from eqs. 25 and 30.
- *The tables' velocity ratio* $alpha_v = Va slash vc$ is held at #listed(tables.ratios) while the length varies.
  #if tables.matched [These numbers and the previous one were chosen to match the tables, so the agreement is not a blind test.]
- *The envelope's width and the fringe spacing* matter only at signal level. We let the envelope fall to
  $e^(-2)$ at the ends of the time of flight.

== Variance of the estimator

The paper shows three kinds of burst at each of three frequencies. Burst 1 covers more than a period,
Burst 2 a small part of one, and Burst 3 is meant to cover nearly one.
Each point of @low, @middle and @high comes from #sim.bursts bursts with their own noise and a random
start (seed #sim.seed). Over the #sim.points points from #sim.snr_from to #sim.snr_to~dB, the variance of
the mean flow is never more than #sim.largest_gap_db~dB from its bound. The finite number of bursts gives each
point a sampling error of #sim.sampling_db~dB, which #if sim.efficient [explains] else [does not explain] that gap.

The paper's text quotes ranges for the _relative variance_, the variance over the squared true value. At
#sim.marked_snr~dB, #sim.ends_agree of their #sim.ends ends #if sim.ends_agree == 1 [is] else [are] within 3~dB of our bounds.
#if sim.misses.len() in (1, 2, 3) [As for the rest, #sim.misses.join("; ").]
#if sim.case_cuts_both_ways [
  The low ends for Burst 3 are both set by its 500~Hz case, which is much longer than the other two. Leaving
  it out would mend the amplitude's range but spoil the mean flow's, so we keep it.
]

#plot("fig3_variance_125hz", width: 90%)[Relative variances at 125~Hz (the paper's Fig. 3). The lower panels show the gap to the bound.] <low>
#plot("fig4_variance_500hz", width: 90%)[The same at 500~Hz (the paper's Fig. 4).] <middle>
#plot("fig5_variance_4000hz", width: 90%)[The same at 4000~Hz (the paper's Fig. 5).] <high>

Burst 2 covers #listed(sim.short_periods) periods at the three frequencies.
#if sim.biased_at_mark [
  For its amplitude we depart from the paper, which calls the estimator efficient. At
  #sim.marked_snr~dB its variance is #listed(sim.short_variance) times the bound,
  and its mean is #listed(sim.short_mean) times the truth.
] else [
  At #sim.marked_snr~dB the variance of its amplitude is #listed(sim.short_variance) times the bound, and
  we find no bias of over #sim.notable_bias~%.
  #if sim.biased_up_to != none [Such a bias does appear at levels up to #sim.biased_up_to~dB.]
]
#if sim.biased_up_to != none [
  An amplitude cannot be negative, so noise pushes it up, and the bound does not apply to a biased estimator.
]

The paper simulates #full.cases cases and shows nine. @whole shows all, from a stored run with
#full.bursts bursts each, of up to #full.longest samples. The variance of the mean flow lies between
#full.ratio_from and #full.ratio_to times its bound. At #full.snrs.first()~dB the amplitude is clearly biased, by
over 1~%, in #if full.biased == 0 [no case.] else [#counted(full.biased)[case][cases], of up to #full.biased_up_to periods.]

#plot("full_grid")[The whole grid at #listed(full.snrs)~dB. Cases of equal length share their noise.] <whole>

== Periods needed for a given error

The paper's Tables I–III list the periods that a burst must cover to reach a given error. Tables 1–3
recompute them, with nothing adjusted cell by cell. Of the #tables.numeric numeric cells #tables.agree agree
within 25~%. Another #tables.much_greater cells only say "much more than" (≫) a number, and #tables.hold of
those hold. #if drawn("design_chart") [
  @design shows them all on the curves of the bound. Below about half a period the error falls steeply,
  as $Np^(-5 slash 2)$, and above one period slowly, as $Np^(-1 slash 2)$.
]

#if drawn("design_chart") [
  #plot("design_chart", width: 92%)[The design chart: the error of one burst, at #tables.coverage standard deviations, against its length.] <design>
]

#let reasons = (
  "contradicts its twin cell": [a contradiction within the published table. A cell at 20~dB more and a tenth of
    the error, its _twin_, must be equal under any settings. Here it is not, and we agree with the twin.],
  "flat stretch of the curve": [a length near one period, where a small change of the error moves the length a long way.],
  "one digit, under 0.02 apart": [a small value, printed with one digit and less than 0.02 periods from ours.],
  "slipped decimal point": [a likely misprint, as ten times the printed value agrees with ours.],
  "does not hold": [a "≫" where we need fewer periods than the number printed.],
  "unexplained": [no explanation.],
)
#if tables.differences.len() > 0 [
  The cells that differ are shaded. #if tables.matched [We sort them as follows:

  #list(..tables.differences.pairs().map(((kind, n)) => [#counted(n)[cell][cells]: #reasons.at(kind)]))
  ] else [This run's settings are not those that match the tables, so a difference is no fault of the paper's.]
]

#for each in tables.each {
  let shaded(cell, key) = table.cell(fill: if cell.fits { none } else { luma(225) }, cell.at(key))
  let (flow, wave) = each.cells.chunks(tables.snrs.len() * tables.errors.len())
  figure(
    table(
      columns: (auto,) + (1fr,) * flow.len(), align: (left,) + (center,) * flow.len(),
      rule, [SNR (dB)], ..tables.snrs.map(level => table.cell(colspan: tables.errors.len(), level)),
      [error (%)], ..(tables.errors * tables.snrs.len()), rule,
      ..for (symbol, cells) in ((vc, flow), (Va, wave)) {
        ([#symbol, ours], ..cells.map(cell => shaded(cell, "ours")))
        ([#symbol, published], ..cells.map(cell => shaded(cell, "theirs")), rule)
      },
    ),
    caption: [Periods needed at #each.frequency~Hz and #each.amplitude~mm/s (the paper's Table #each.name).],
  )
}

= Errata

Of the #maths.equations equations, #maths.count.definition are definitions and #maths.count.proved are
proved: the symbolic difference from our derivation reduces to zero (for eq. 46, once eq. 47 is corrected)
or, for the inequality 43, to a sum of squares. The other
#maths.count.corrected are refuted by the same means, each with a numerical counter-example, and their
corrections are proved (@errata). Eqs. 39 and 47 are one slip: they agree with each other, and both give $b$,
the wave's sine part, the sign opposite to that of eq. 46. Eqs. 44 and 45 compare a relative variance with a
limit that the text calls a relative error; the limit should be that error's square. Appendix B also writes $F_e$ for $F_s$. The journal's version, which we
have not seen, may differ.

#assert.eq(maths.corrected, (9, 10, 39, 45, 47, 51, 52), message: "the summary and this table must follow the ledger")
#let fix(equation, fault, form) = (str(equation), fault, form, raw(notebook-of(equation)))
#figure(
  table(
    columns: (auto, 1fr, 1.7fr, auto), align: left + horizon,
    rule, [eq.], [as printed], [corrected], [checked in], rule,
    ..fix(9)[no minus sign][$A_q = K_q exp(-(beta d_q)^2)$, with $d_q$ the position],
    ..fix(10)[$2 pi slash i$ on the flow only][$phi.alt_q = 2 pi d_q slash i$],
    ..fix(39)[wrong sign and quadrant][$ph = "atan2"(-b, a)$],
    ..fix(45)[$D_x$][$D_x^5$, as in eq. 33],
    ..fix(47)[$b = Va sin ph$][$b = -Va sin ph$],
    ..fix(51)[a sign and factors $N$ lost, two sums merged][$N^3 D a = (N Sigma_(s s) - Sigma_s^2) Sigma_(u c) + (Sigma_c Sigma_s - N Sigma_(c s)) Sigma_(u s) + (Sigma_s Sigma_(c s) - Sigma_c Sigma_(s s)) Sigma_u$],
    ..fix(52)[likewise][eq. 51 for $b$, with $c$ and $s$ exchanged],
    rule,
  ),
  caption: [Corrections. Each $Sigma$ sums the product of its indices: cosine $c$, sine $s$, data $u$.],
) <errata>

We also tested #maths.statements statements of the text, put in our own words. These are not supported:

#text(size: 9.5pt, list(..maths.rejected.map(((statement, evidence)) => {
  show regex("[A-Zαa-z]_(ac|c|v|per|x|s)\b"): it => { let (base, index) = it.text.split("_"); emph(base) + sub(index) }
  [#emph(statement) #evidence]
})))

= Beyond the paper

== Many short bursts, one wave

Every burst sees the same wave at another phase. We fit one amplitude and phase to $B$ bursts at once,
which we call _pooling_. Each burst keeps a mean flow of its own, either unconstrained (_free flows_) or
drawn from a Gaussian of standard deviation $tau$ (_random flows_). For
phases that cover the period evenly,

#derived($ CRB(Va) = (2 sigma^2) / (B (E + O + S_1^2 slash (N + N^2 tau^2 slash sigma^2))), $, "40_pooled_bounds")

with free flows as the limit $tau -> oo$. In a short burst $E$ is tiny but $O$ is not, and here they add:
the bound grows as $Np^(-2)$, not $Np^(-4)$. @pooled compares this fit with the mean of one-burst
amplitudes and with the paper's closing proposal of _three steps_: fit each mean flow, subtract it, and
correlate the rest with the wave. At best, the mean of amplitudes is off by #pooling.averaged~%; at worst, the fit with free
flows is off by #pooling.worst~%. Over the sweep of @sweep the fit with free flows is #pooling.excess_db~dB from its bound,
and #pooling.coverage~% of its 95~% intervals hold the truth. Random flows help only if the flow is steady,
and assume that its changes are independent of the sound.

#figure(
  table(
    columns: 8, align: right,
    rule, [#Fa (Hz)], [$tau slash vc$ (%)], [mean of \ amplitudes], [three \ steps], [free \ flows], [random \ flows], [bound, \ free], [bound, \ random], rule,
    ..pooling.rows.flatten(), rule,
  ),
  caption: [Root-mean-square error of #Va in per cent for the three Burst 2 cases: #pooling.trials sets of #pooling.bursts bursts at #pooling.snr~dB.],
) <pooled>

#plot("pooling", width: 92%)[Four ways to combine bursts, against their length.] <sweep>

== From the photodetector

The paper describes detection and demodulation but simulates only velocity. We simulate the signal and
run that chain, reading the velocity from the peak of a short-time spectrum (_demodulation_). But the Doppler phase is itself linear in the
flow and the wave's parts, so we also follow it through each burst and fit it directly, weighted by the
envelope. With $g_n$ the gradient of that phase, a complex record holds the information

#derived($ J = 2 sum_n "SNR"_n g_n g_n^T. $, "40_pooled_bounds")

#let from-level(level) = if level == "–" [at none] else [from #level~dB up]
At a peak SNR of #doppler.snr~dB, one burst's amplitude has an RMS error of #doppler.paper_chain~% by
demodulation and of #doppler.phase_fit~±~#doppler.phase_fit_std~% by the phase fit, where ± is the sampling error. The
bound is #doppler.bound~% (@chain). Of the levels
simulated, demodulation stays within 10~% #from-level(doppler.paper_chain_from), and the phase fit uses 98~% of
the bursts #from-level(doppler.phase_fit_from). Over #doppler.cases flows at 10~dB, among them negative flow,
$alpha_v = 1$ and very short bursts, it finds #if doppler.found == "100" [all] else [at least #doppler.found~%]
of the isolated bursts, with #if doppler.at("false") == "0" [no] else [at most #doppler.at("false")~%] false
ones, and #doppler.coverage.dedup().join("–")~% of its 95~% intervals hold the truth. Each burst's squared error along
the true phasor, divided by that burst's own bound, averages #doppler.excess_db~±~#doppler.excess_db_std~dB in the worst
flow. The amplitude is that phasor's length, which strong noise biases upwards: in the flow whose bound is
#doppler.noisiest_bound~%, its RMS error is #doppler.noisiest_ratio times the bound.

#plot("doppler", width: 92%)[The two chains from the raw signal to the amplitude.] <chain>

#if drawn("dense_seeding") [
  #let seeding = facts.seeding
  A second particle in the probe bends a burst's phase. That is one smooth error, which does not average out over the
  burst as noise does. So we add it to that burst's own variance, and the clean bursts decide even where they are few. From
  #seeding.densities.join(" to ") particles in the probe, the amplitude's RMS error goes from #seeding.errors.join([~% to ])~%
  (@seeding). #if seeding.is_better [That of a simple robust fit with one mean flow is at least #seeding.least_gain times larger.]
  These particles are equally bright and the flow is steady; the manual has a harder case.

  #plot("dense_seeding", width: 52%)[Overlapping particles. Each point is from #seeding.records records of #seeding.particles particles.] <seeding>
]

// The notebooks of an earlier release do not study the duct.
#if drawn("duct") [
  == Sound in a turbulent duct

  #let duct = facts.duct
  In a fast flow most instruments report one velocity per particle. Let the particles arrive at random, $r$ a second
  during a time $T$, and scatter about the wave by $sigma$, turbulence and noise together. If the turbulence has the
  one-sided spectrum $G$, a least-squares fit to a long record has

  #derived($ "var" #Va = #Va^2 "var" #ph = (2 sigma^2 slash r + G(#Fa)) / T, quad "var" #vc = (2 sigma^2 slash r + G(0)) / (2T). $, "47_turbulent_duct")

  Simulations at #duct.rates data rates, of #duct.repeats records each,
  #if duct.agrees [agree with this within their sampling error] else [depart from this by more than their sampling error]\;
  on average their variance is #duct.ratio times the formula's (@duct). For a tone of #duct.example.spl_db~dB at
  #duct.example.frequency~Hz, with #duct.example.data_rate particles a second that scatter independently by
  #duct.example.velocity_rms~m/s, two standard deviations of #duct.example_error~% take #duct.example_minutes~minutes.

  For Gaussian scatter that is independent between particles, the formula is the Cramér-Rao bound.
  #if float(duct.best_gain) < 0.9 [In turbulence it is not, because each residual partly predicts the next.] else [In the turbulence simulated here it stays close to that bound.]
  With an integral time of #duct.integral_ms~ms, the exact bound on the amplitude's error falls to #duct.best_gain of the
  least-squares error, at #duct.best_rate particles a second.
  #if duct.whitened != none [
    Our whitened fit takes the turbulence to have an exponential correlation. The differences
    $e_k - rho_k e_(k-1)$ of the residuals, with $rho_k = exp(-(t_k - t_(k-1)) slash tau)$, then have a tridiagonal covariance, so
    generalised least squares takes linear time. It finds $tau$ and the white share of the scatter from the record itself, and its
    error is at most #duct.whitened times the bound at these data rates.
  ]

  We take a single record's error from the equal-weighted cosine estimator @lazarus2018, which measures the noise at the
  frequencies beside the tone. Over #duct.records records at #duct.low_frequency~Hz, our stated error is #duct.ours times the true one.
  The white-noise formula, which leaves out $G$, gives #if float(duct.white) < 0.8 [only] #duct.white times.

  #plot("duct", width: 92%)[The duct: (a) theory as lines and simulation as points; (b) errors stated from single records.] <duct>
]

== When the model is wrong

A laboratory's flow is seldom one sine of exactly known frequency in white noise. For pooled bursts, long
records and raw signals we therefore take the errors from the data's own scatter. Every harmonic or other tone that
stands out of the noise is fitted together with the wave. What the fit does not correct, such as a drifting clock, draws a
warning if its effect could exceed both the stated error and 0.5~% of the result. We simulated
#facts.conditions.count conditions that break the model, #facts.conditions.repeats times each. Two errors of a plain
least-squares fit cover the truth in #facts.conditions.plain~% of these runs, and in the worst condition it is typically
#facts.conditions.worst errors off. Ours cover it in #facts.conditions.mended~%, once the remedy that a warning names is
applied.

#if drawn("conditions") [
  #plot("conditions", width: 84%)[The miss of each estimate, in its own stated errors. The grey band is two errors.]
]

== Measurements

#let measured = facts.measured
We have no recording of sound measured by laser, so we tried the fits on the nearest public data, from the
GitHub repositories named here. Water waves of 1~Hz in a flume (zam7/CoastalEngineering), measured by ultrasound at
three depths, give amplitudes within #measured.flume~% of the profile of linear wave theory. In three unforced
turbulent flows measured by LDV (EU97/Aero-Messure), tried at #measured.flow_trials frequencies each, at most
#measured.flow_false~% give a false tone, for a nominal 1~%. An added tone lies within two errors in at least
#measured.flow_coverage~%.
#if measured.whitening != none [
  Whitening divides the error of such a tone by #measured.whitening.others.dedup().join("–") in these flows, and by
  #measured.whitening.slow.dedup().join("–") in three more with a long integral time. Two of its errors hold the truth in
  #measured.whitening.coverage~%.
]

We also tried #measured.records raw photodetector records of one rig (Baptiste-Ch/TP-3-Laser-Doppler-Anemometry), at
#measured.raw_trials frequencies each. Every mean flow is within #measured.speed~% of the speed that a spectrogram
gives, and #measured.raw_false~% of the trials give a false tone. A sound that we put into these records comes back within
two errors in #measured.raw_coverage~%, and at worst #measured.worst errors off. We developed the detection on the same
records, so they are not an independent test.

#if drawn("measured") [
  #plot("measured", width: 84%)[Results on measured data. The error bars in (a) are two errors.]
]

= Other methods

This comparison is one of scope. Apart from the sine fit, we have not run these methods. We know the
sources from their abstracts or documentation, and some only through the paper's introduction @simon2008.

*Sine fits.* The paper's estimator has the form of the three-parameter sine fit that IEEE Standard 1057 uses
to test converters, for which Cramér-Rao bounds have also been derived @andersson2003. For uneven sampling, the
same model is the generalised Lomb-Scargle periodogram, taken at one frequency @scipy. Our tests hold
`ldv.fit` equal to such a periodogram's fit. The paper's concern is the record of less than a period, and pooling adds a
separate mean for each burst.

*One velocity for each particle.* In a fast flow the processor reports a single velocity per burst, at random
times. Spectra are then estimated by sorting pairs of samples into slots of time lag, by holding each sample
until the next, or by a Fourier transform weighted by each particle's time in the probe @velte. At ONERA,
the acoustic velocity measured by laser above a duct liner serves to find the liner's impedance under flow @onera. The paper also names a slotting method and a "perio-correlation" for sound in a
flow. Such methods do not need the velocity to change within a burst. Fitting free flows uses only that
change, so the scatter of the flow between bursts does not enter its bound.

*The photodetector's signal.* The paper starts from a demodulated velocity. Two frequency trackers for that step, a Kalman
filter and the cross Wigner-Ville distribution, have been compared by simulation; the filter is the better
compromise above 12~dB @mellet2003. Our demodulator is a plain spectrogram, so @chain does not show what the
best tracker could do. The bound on the raw signal holds for any of them. Fitting a model directly to the burst is not new
either: for a constant velocity, an approximate maximum-likelihood fit is known to be efficient @besson1996.

= Limits

The paper's bounds assume white Gaussian noise, one tone of exactly known frequency, and a mean flow that is
constant during a burst. Demodulated velocity does not have such noise, so the paper's SNR is not that of
the photodetector. The duct's formula assumes a long record, and particles that arrive whatever their
velocity. Our fits allow a few steady tones, but no sweep or broadband sound.
Our figures' horizontal axis is a reconstruction. The raw-signal model has no uneven
fringes, and the delay of a filter in the instrument shifts the phase unnoticed. No result here rests on sound
measured by laser.

The command `ldv reproduce` regenerates the datasets, the figures and this report, and says whether they agree
with the committed ones. With `--full` it simulates the whole grid too.

#set text(size: 9.5pt)
#bibliography(bytes(```yaml
simon2008:
  type: article
  author: ["Simon, L.", "Richoux, O.", "Degroot, A.", "Lionet, L."]
  title: "Laser Doppler velocimetry for joint measurements of acoustic and mean flow velocities: LMS-based algorithm and CRB calculation"
  date: 2008
  serial-number: {doi: 10.1109/TIM.2008.917670}
  parent: {type: periodical, title: IEEE Transactions on Instrumentation and Measurement, volume: 57, issue: 7}
andersson2003:
  type: article
  author: ["Andersson, T.", "Händel, P."]
  title: IEEE standard 1057, Cramér-Rao bound and the parsimony principle
  date: 2003
  parent: {type: proceedings, title: IMEKO IWADC}
scipy:
  type: web
  title: "scipy.signal.lombscargle, in the SciPy manual"
  url: https://docs.scipy.org/doc/scipy-1.16.2/reference/generated/scipy.signal.lombscargle.html
velte:
  type: web
  author: ["Velte, C. M.", "George, W. K.", "Buchhave, P."]
  title: Estimation of burst-mode LDA power spectra
  url: https://orbit.dtu.dk/en/publications/estimation-of-burst-mode-lda-power-spectra
onera:
  type: web
  title: ONERA-NASA cooperative effort on liner impedance eduction
  url: https://core.ac.uk/works/24807985
mellet2003:
  type: article
  author: ["Mellet, C.", "Valière, J.-C.", "Valeau, V."]
  title: "Use of frequency trackers in laser Doppler velocimetry for sound field measurement: comparative study of two estimators"
  date: 2003
  page-range: 329-344
  serial-number: {doi: 10.1006/mssp.2001.1390}
  parent: {type: periodical, title: Mechanical Systems and Signal Processing, volume: 17, issue: 2}
lazarus2018:
  type: article
  author: ["Lazarus, E.", "Lewis, D. J.", "Stock, J. H.", "Watson, M. W."]
  title: "HAR inference: recommendations for practice"
  date: 2018
  page-range: 541-559
  parent: {type: periodical, title: Journal of Business & Economic Statistics, volume: 36, issue: 4}
besson1996:
  type: article
  author: ["Besson, O.", "Galtier, F."]
  title: Approximate maximum likelihood estimation in laser velocimetry
  date: 1996
  parent: {type: proceedings, title: 8th European Signal Processing Conference (EUSIPCO)}
```.text), title: "References", style: "ieee")

#context [#metadata(here().position().y / 29.7cm) <last-page>]
