"""One iteration of check-serial min-sum on two sectors whose priors are coupled."""

from neuralbp._jit.compiling import inlined, routine
from neuralbp._jit.loops import span
from neuralbp.search.kernels import lanes as v
from neuralbp.search.kernels import tables as t
from neuralbp.search.kernels.lanes import Lanes
from neuralbp.search.kernels.priors import expect_row, own_prior, total_prior
from neuralbp.search.kernels.tables import Beliefs, Graph, Weights

_EVEN_ODDS = 127 * 128  # as a logarithm
_EVIDENCE_LIMIT = 40 * 128
#: Leaves room in int16 for all the messages of a variable.
BIAS_LIMIT = 8000
_SCRAMBLE = -25033  # makes a second random number from the low bits of the first


@inlined
def _site(weights: Weights, variable: int, column: int) -> Lanes:
    return v.splat_pair(weights.variable, t.SITE_COLUMNS * variable + column)


@inlined
def _clamped(value: Lanes, limit: Lanes) -> Lanes:
    return v.larger(v.smaller(value, limit), v.minus(v.splat(0), limit))


@routine
def _renew_priors(graph: Graph, weights: Weights, state: Beliefs, sector: int) -> None:
    lane = state.lane
    started, seed, mix = v.load(lane, t.STARTED), v.load(lane, t.SEED), v.load(lane, t.MIX)
    centre, spread = v.load(lane, t.MEMORY), v.load(lane, t.SPREAD)
    noise, tabu = v.load(lane, t.NOISE), v.load(lane, t.TABU)
    # In a new leg, sector 0 must not hear what the lane's last leg left behind.
    coupled = v.splat(-1) if sector else started
    for n in range(graph.sector_variable[sector], graph.sector_variable[sector + 1]):
        odds = unheard = v.as_odds(own_prior(graph, state, n))
        if state.per_shot and not sector:  # a new leg hears nothing, which leaves its totals
            expect_row(state, graph.own, n)
            for k in span(graph.pair_start, n):
                expect_row(state, graph.pair, k)
                evidence = v.both(v.load(state.evidence, graph.partner[k]), started)
                heard = v.plus(v.load(state.prior, graph.pair[k]), evidence)
                odds = v.add_odds(odds, v.as_odds(heard))
            kept = v.if_negative(started, v.load(state.totals, n), v.as_logarithm(odds))
            v.store(state.totals, n, kept)
        elif state.per_shot:
            expect_row(state, graph.own, n)
            for k in span(graph.pair_start, n):
                expect_row(state, graph.pair, k)
                pair = v.load(state.prior, graph.pair[k])
                heard = v.plus(pair, v.load(state.evidence, graph.partner[k]))
                odds = v.add_odds(odds, v.as_odds(heard))
                unheard = v.add_odds(unheard, v.as_odds(pair))
            v.store(state.totals, n, v.as_logarithm(unheard))
        else:
            for k in span(graph.pair_start, n):
                pair = v.splat_pair(state.prior, 2 * graph.variables + k)
                heard = v.plus(pair, v.load(state.evidence, graph.partner[k]))
                odds = v.add_odds(odds, v.as_odds(heard))
        total = v.if_negative(coupled, v.as_logarithm(odds), total_prior(state, n))
        prior = v.minus(v.splat(_EVEN_ODDS), total)
        prior = v.times_fraction(prior, _site(weights, n, t.PRIOR_SCALE))

        draw = v.times_wrapped(v.differ(_site(weights, n, t.KEY), seed), mix)
        push = v.times_fraction(v.times_wrapped(draw, v.splat(_SCRAMBLE)), noise)
        push = v.plus(push, v.both(v.flags_of(state.tabu[n]), tabu))
        prior = v.add(prior, v.times_fraction(push, _site(weights, n, t.NOISE_SCALE)))
        width = v.times_fraction(spread, _site(weights, n, t.SPREAD_SCALE))
        memory = v.add(centre, _site(weights, n, t.MEMORY_SHIFT))
        memory = v.both(v.add(memory, v.times_fraction(draw, width)), started)

        belief = v.load(state.belief, n)
        messages = v.both(v.minus(belief, v.load(state.bias, n)), started)
        bias = v.add(prior, v.times_fraction(memory, v.subtract(belief, prior)))
        bias = _clamped(bias, v.splat(BIAS_LIMIT))
        v.store(state.bias, n, bias)
        v.store(state.belief, n, v.plus(bias, messages))


@routine
def _update_checks(graph: Graph, weights: Weights, state: Beliefs, sector: int) -> None:
    started, offset = v.load(state.lane, t.STARTED), v.load(state.lane, t.OFFSET)
    lane_scale = v.load(state.lane, t.CHECK_SCALE)
    for check in range(graph.sector_check[sector], graph.sector_check[sector + 1]):
        least = second = v.splat(weights.message_limit)
        sign = v.flags_of(state.syndrome[check])
        for edge in span(graph.check_start, check):
            sent = v.both(v.load(state.message, edge), started)
            incoming = v.minus(v.load(state.belief, graph.check_variable[edge]), sent)
            v.store(state.message, edge, incoming)
            second = v.smaller(second, v.larger(least, v.size(incoming)))
            least, sign = v.smaller(least, v.size(incoming)), v.differ(sign, incoming)
        half = v.times_fraction(lane_scale, v.splat_pair(weights.check, check))
        scale = v.add(half, half)
        to_others = v.negate_where(v.times_fraction(v.excess(least, offset), scale), sign)
        to_least = v.negate_where(v.times_fraction(v.excess(second, offset), scale), sign)
        for edge in span(graph.check_start, check):
            incoming = v.load(state.message, edge)
            outgoing = v.if_negative(v.equal(v.size(incoming), least), to_least, to_others)
            outgoing = v.negate_where(outgoing, incoming)
            outgoing = v.times_fraction(outgoing, v.splat_pair(weights.edge, edge))
            v.store(state.message, edge, outgoing)
            v.store(state.belief, graph.check_variable[edge], v.plus(incoming, outgoing))


@routine
def _decide(graph: Graph, state: Beliefs, sector: int) -> None:
    coupling = v.load(state.lane, t.COUPLING)
    for n in range(graph.sector_variable[sector], graph.sector_variable[sector + 1]):
        belief = v.load(state.belief, n)
        state.decision[n] = v.negative_mask(belief)
        if graph.pairs:
            said = v.times_fraction(v.minus(v.load(state.bias, n), belief), coupling)
            said = v.add(v.add(said, said), v.add(said, said))
            # However sure its checks are, a variable is no more than certain.
            limit = v.excess(v.splat(_EVEN_ODDS), total_prior(state, n))
            v.store(state.evidence, n, _clamped(said, v.smaller(limit, v.splat(_EVIDENCE_LIMIT))))


@routine
def iterate(graph: Graph, weights: Weights, state: Beliefs) -> None:
    """Advance every lane, and count the checks that each sector's decision leaves unsatisfied."""
    for sector in range(2):
        _renew_priors(graph, weights, state, sector)
        _update_checks(graph, weights, state, sector)
        _decide(graph, state, sector)
    for sector in range(2):
        count = v.splat(0)
        for check in range(graph.sector_check[sector], graph.sector_check[sector + 1]):
            parity = state.syndrome[check]
            for edge in span(graph.check_start, check):
                parity ^= state.decision[graph.check_variable[edge]]
            count = v.subtract(count, v.flags_of(parity))
        v.store(state.lane, t.UNSATISFIED + sector, count)
