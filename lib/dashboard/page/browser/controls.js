/** @import { Action } from '../../protocol.js' */
import { MAX_CHAOS_DURATION } from '../../protocol.js';
import { byId, setAttribute, setText } from './dom.js';
import { model } from './model.js';
import { selected } from './selection.js';
import { send } from './server.js';

const dialog = byId('dialog', HTMLDialogElement);
const fields = byId('chaos-fields', HTMLFieldSetElement);
const kind = byId('kind', HTMLSelectElement);
/** @param {string} id */
const input = (id) => byId(id, HTMLInputElement);

/**
 * @typedef {object} Proposal
 * @property {string} verb
 * @property {string} question
 * @property {string} consequence
 * @property {() => Action} action
 */

/** @type {Record<string, (pipeline: string) => Proposal>} By the id of the button. */
const PROPOSALS = {
  isolate: (pipeline) => ({
    verb: 'Isolate',
    question: `Isolate ${pipeline}?`,
    consequence: 'Every call through its circuit is refused until somebody closes it.',
    action: () => ({ action: 'isolate', pipeline }),
  }),
  close: (pipeline) => ({
    verb: 'Close circuit',
    question: `Close the circuit of ${pipeline}?`,
    consequence: 'All calls reach the dependency again at once, whether or not it has recovered.',
    action: () => ({ action: 'close', pipeline }),
  }),
  'start-chaos': (pipeline) => ({
    verb: 'Start chaos',
    question: `Start chaos in ${pipeline}?`,
    consequence:
      'Real calls will fail or be delayed. If the application has a chaos manager, only those that it picks.',
    action: () => ({
      action: 'startChaos',
      pipeline,
      rate: input('rate').valueAsNumber / 100,
      duration: input('duration').valueAsNumber * 1000,
      abortWhen: abortTerms(),
      ...(kind.value === 'latency'
        ? { kind: 'latency', latency: input('latency').valueAsNumber }
        : { kind: 'fault' }),
    }),
  }),
  'all-chaos': () =>
    model.chaos === 'stopped'
      ? {
          verb: 'Resume chaos',
          question: 'Resume chaos?',
          consequence: 'The chaos that is configured reaches calls again, in every pipeline.',
          action: () => ({ action: 'resumeChaos' }),
        }
      : {
          verb: 'Stop all chaos',
          question: 'Stop all chaos?',
          consequence: 'No pipeline injects anything until somebody resumes chaos.',
          action: () => ({ action: 'stopChaos' }),
        },
};

function abortTerms() {
  if (input('abort-ratio').value === '') return undefined;
  return {
    failureRatio: input('abort-ratio').valueAsNumber / 100,
    minimumThroughput: input('abort-calls').valueAsNumber,
  };
}

/** @type {Proposal | undefined} */
let pending;
/** @type {Proposal | undefined} */
let sending;

/** @param {SubmitEvent} event */
async function submit(event) {
  event.preventDefault();
  const proposal = pending;
  if (!proposal || sending === proposal) return;
  sending = proposal;
  setText(byId('action-error'), '');
  setText(byId('confirm'), 'Sending…');
  try {
    await send(proposal.action());
    if (pending === proposal) dialog.close();
  } catch (error) {
    // Also if the dialog was dismissed meanwhile: nobody may believe that it worked.
    ask(proposal, /** @type {Error} */ (error).message);
  } finally {
    if (sending === proposal) sending = undefined;
  }
}

/** @param {Proposal} proposal */
function ask(proposal, error = '') {
  pending = proposal;
  setText(byId('question'), proposal.question);
  const reach = model.lostStore ? ' The store is lost, so this reaches only one replica.' : '';
  setText(byId('consequence'), proposal.consequence + reach);
  setText(byId('confirm'), proposal.verb);
  setText(byId('action-error'), error);
  fields.hidden = fields.disabled = proposal.action().action !== 'startChaos';
  if (!dialog.open) dialog.showModal();
}

/**
 * A button that goes away hands the focus to the pipeline's name, so a keyboard keeps its place.
 * @param {string} id
 * @param {boolean} offered
 */
function offer(id, offered) {
  if (!offered && byId(id) === document.activeElement) byId('name').focus();
  byId(id).hidden = !offered;
}

/** Returns what keeps the controls in step with the model. */
export function installControls() {
  for (const [id, propose] of Object.entries(PROPOSALS)) {
    byId(id).addEventListener('click', () => {
      if (byId(id).getAttribute('aria-disabled') !== 'true') ask(propose(selected() ?? ''));
    });
  }
  input('duration').max = String(MAX_CHAOS_DURATION / 1000);
  kind.addEventListener('change', () => (input('latency').disabled = kind.value !== 'latency'));
  input('abort-ratio').addEventListener(
    'input',
    () => (input('abort-calls').disabled = !abortTerms()),
  );
  byId('cancel').addEventListener('click', () => dialog.close());
  byId('form').addEventListener('submit', submit);

  return () => {
    const { circuit, controls = [] } = model.pipelines.get(selected() ?? '')?.status ?? {};
    offer('isolate', circuit !== undefined);
    // Not `disabled`, which would take the focus from a button that has just been used.
    setAttribute(byId('isolate'), 'aria-disabled', String(!controls.includes('isolate')));
    offer('close', controls.includes('close'));
    offer('start-chaos', controls.includes('startChaos'));
    byId('all-chaos').hidden = model.chaos === 'off';
    setText(byId('all-chaos'), model.chaos === 'stopped' ? 'Resume chaos' : 'Stop all chaos');
  };
}
