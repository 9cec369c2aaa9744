/* The kernel as a Python extension, on the stable ABI. It is private: interface.py describes it. */
#include "answer_log.h"
#include "one_row.h"

enum { LONGEST_CONTEXT = 16384 };

/* From the histories [n, lags or more], the series, the times and the covariates. */
static rows read_rows(const sc_model *model, PyObject *const *arguments, loans *held) {
    const Py_buffer *view = borrow_view(held, arguments[0], PyBUF_C_CONTIGUOUS | PyBUF_FORMAT);
    rows all = {.most_holes = model->lags};
    if (view && holds_aligned_doubles(view, 2) && view->shape[1] >= model->lags) {
        all.count = (size_t)view->shape[0];
        all.history_stride = (size_t)view->shape[1];
        all.histories = (const double *)view->buf + (all.count ? view->shape[1] - model->lags : 0);
    } else if (view) {
        refuse_loan(held);
    }
    all.series = to_read(held, arguments[1], all.count, sizeof(int64_t));
    all.time = to_read(held, arguments[2], all.count, sizeof(double));
    all.covariates =
        model->width ? to_read(held, arguments[3], all.count * (size_t)model->width, sizeof(double)) : NULL;
    return all;
}

static PyObject *kernel_forecast_many(PyObject *object, PyObject *const *arguments, Py_ssize_t given) {
    const Kernel *self = (Kernel *)object;
    const sc_model *model = &self->setting.model;
    if (!has_arguments(given, 18)) {
        return NULL;
    }
    loans held;
    start_loans(&held);
    rows all = read_rows(model, arguments, &held);
    const size_t count = all.count;
    const size_t steps = count * (size_t)model->horizon;
    all.credit = to_read(&held, arguments[4], count, sizeof(double));
    all.n_padded = arguments[5] == Py_None ? NULL : to_read(&held, arguments[5], count, sizeof(int64_t));
    all.forecasts = to_write(&held, arguments[8], steps, sizeof(double));
    all.routes = to_write(&held, arguments[9], count, sizeof(int64_t));
    all.filled = to_write(&held, arguments[10], count, sizeof(int64_t));
    all.repaired = to_write(&held, arguments[11], count, sizeof(int64_t));
    all.credit_left = to_write(&held, arguments[12], count, sizeof(double));
    if (arguments[6] != Py_None) {
        all.offsets = to_read(&held, arguments[6], 2 * self->offset_rows, sizeof(double));
        all.lower = to_write(&held, arguments[13], steps, sizeof(double));
        all.upper = to_write(&held, arguments[14], steps, sizeof(double));
    }
    if (arguments[16] != Py_None) {
        all.scores = to_write(&held, arguments[16], count, sizeof(float));
        all.thresholds = to_write(&held, arguments[17], count, sizeof(float));
    }
    if (arguments[7] != Py_None) {
        const size_t size = read_quantile_offsets(self, arguments[7], &held, &all);
        all.quantiles = to_write(&held, arguments[15], count * size, sizeof(double));
    }
    double *memory = new_memory(&held, scratch_size(model));
    answer(self, &all, memory, &held);
    end_loans(&held);
    PyMem_Free(memory);
    return held.failed ? NULL : Py_NewRef(Py_None);
}

static PyObject *kernel_repair(PyObject *object, PyObject *const *arguments, Py_ssize_t given) {
    const Kernel *self = (Kernel *)object;
    const sc_model *model = &self->setting.model;
    if (!has_arguments(given, 8)) {
        return NULL;
    }
    loans held;
    start_loans(&held);
    rows all = read_rows(model, arguments, &held);
    all.windows = to_write(&held, arguments[4], all.count * (size_t)model->lags, sizeof(double));
    all.n_padded_found = to_write(&held, arguments[5], all.count, sizeof(int64_t));
    all.filled = to_write(&held, arguments[6], all.count, sizeof(int64_t));
    all.repaired = to_write(&held, arguments[7], all.count, sizeof(int64_t));
    double *memory = new_memory(&held, scratch_size(model));
    size_t left = 0;
    if (memory) {
        const scratch laid = lay_out(model, memory);
        left = run_pass(self, &all, &laid);
    }
    end_loans(&held);
    PyMem_Free(memory);
    return held.failed ? NULL : PyBool_FromLong(!left);
}

static PyObject *kernel_remove_faults(PyObject *object, PyObject *const *arguments, Py_ssize_t given) {
    const Kernel *self = (Kernel *)object;
    if (!has_arguments(given, 2)) {
        return NULL;
    }
    loans held;
    start_loans(&held);
    const Py_buffer *view = borrow_view(&held, arguments[0], PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | PyBUF_WRITABLE);
    if (view && !(holds_aligned_doubles(view, 2) && view->shape[1] > 0 && view->shape[1] <= LONGEST_CONTEXT)) {
        refuse_loan(&held);
    }
    const size_t count = view && !held.failed ? (size_t)view->shape[0] : 0;
    const int32_t length = count ? (int32_t)view->shape[1] : 1;
    const int64_t *series = to_read(&held, arguments[1], count, sizeof(int64_t));
    double *memory = new_memory(&held, sc_row_start(REPAIR_SCRATCH, length));
    PyThreadState *thread = leave_python(count);
    for (size_t row = 0; memory && row < count; row++) {
        double *values = (double *)view->buf + row * (size_t)length;
        if (series[row] >= 0 && series[row] < self->setting.series && sc_count_missing(values, length) < length) {
            remove_faults(&self->setting, (int32_t)series[row], values, length, memory);
        }
    }
    return_to_python(thread);
    end_loans(&held);
    PyMem_Free(memory);
    return held.failed ? NULL : Py_NewRef(Py_None);
}

static PyObject *learn(PyObject *module, PyObject *const *arguments, Py_ssize_t count) {
    loans held;
    learning step;
    (void)module;
    if (!has_arguments(count, 10)) {
        return NULL;
    }
    start_loans(&held);
    const double value = PyFloat_AsDouble(arguments[1]);
    const double spread = PyFloat_AsDouble(arguments[9]);
    held.failed = PyErr_Occurred() != NULL;
    read_learning(arguments[0], &held, &step);
    if (!held.failed) {
        const size_t horizon = (size_t)step.layout.horizon;
        const size_t ends = horizon * (size_t)step.layout.levels;
        sc_uncorrected uncorrected;
        uncorrected.spread = spread;
        uncorrected.values = to_read(&held, arguments[2], horizon, sizeof(double));
        uncorrected.low = to_read(&held, arguments[3], horizon, sizeof(double));
        uncorrected.high = to_read(&held, arguments[4], horizon, sizeof(double));
        uncorrected.centers = to_read(&held, arguments[5], ends, sizeof(double));
        uncorrected.lower = to_write(&held, arguments[6], ends, sizeof(double));
        uncorrected.upper = to_write(&held, arguments[7], ends, sizeof(double));
        double *values = to_write(&held, arguments[8], horizon, sizeof(double));
        if (!held.failed) {
            const sc_learner learner = sc_view_learner(&step.layout, step.learner);
            sc_learn(&learner, step.position, step.phase, step.closes ? value : SC_NAN, &uncorrected, values);
        }
    }
    end_loans(&held);
    return held.failed ? NULL : Py_NewRef(Py_None);
}

static PyObject *watch(PyObject *module, PyObject *const *arguments, Py_ssize_t count) {
    (void)module;
    if (!has_arguments(count, 6)) {
        return NULL;
    }
    const double value = PyFloat_AsDouble(arguments[1]);
    const double forecast = PyFloat_AsDouble(arguments[2]);
    const long phase = PyLong_AsLong(arguments[3]);
    const long cycle = PyLong_AsLong(arguments[4]);
    const double limit = PyFloat_AsDouble(arguments[5]);
    loans held;
    start_loans(&held);
    held.failed = PyErr_Occurred() != NULL;
    sc_detector *detector = to_write(&held, arguments[0], sizeof(sc_detector) / sizeof(double), sizeof(double));
    if (detector && !(phase >= 0 && phase < cycle && cycle <= INT32_MAX / SC_PROFILE_SLOTS && detector->count >= 0)) {
        refuse_loan(&held);
    }
    const sc_watched step = {value, forecast, (int32_t)phase, (int32_t)cycle};
    double strongest = 0;
    const int alarm = detector && !held.failed ? sc_watch(detector, &step, limit, &strongest) : 0;
    end_loans(&held);
    PyObject *numbers[] = {PyLong_FromLong(alarm), PyFloat_FromDouble(strongest)};
    PyObject *pair = !held.failed && numbers[0] && numbers[1] ? PyTuple_Pack(2, numbers[0], numbers[1]) : NULL;
    Py_XDECREF(numbers[0]);
    Py_XDECREF(numbers[1]);
    return pair;
}

static PyObject *slide(PyObject *module, PyObject *const *arguments, Py_ssize_t count) {
    (void)module;
    if (!has_arguments(count, 2)) {
        return NULL;
    }
    const double value = PyFloat_AsDouble(arguments[1]);
    const Py_ssize_t length = PyErr_Occurred() ? -1 : PyObject_Size(arguments[0]);
    loans held;
    start_loans(&held);
    held.failed = length < 0;
    double *window = to_write(&held, arguments[0], (size_t)length, sizeof(double));
    if (window && !(length > 0 && length <= LONGEST_CONTEXT)) {
        refuse_loan(&held);
    }
    double before = SC_NAN;
    if (window && !held.failed) {
        before = length > 1 ? window[length - 1] : before;
        sc_slide(window, (int32_t)length, 1, value);
    }
    end_loans(&held);
    return held.failed ? NULL : PyFloat_FromDouble(before);
}

#define FAST_CALL(name, function)                                                                                      \
    { name, (PyCFunction)(void (*)(void))(function), METH_FASTCALL, NULL }

static PyMethodDef kernel_methods[] = {FAST_CALL("call", kernel_call),
                                       FAST_CALL("forecast", kernel_forecast),
                                       FAST_CALL("forecast_many", kernel_forecast_many),
                                       FAST_CALL("remember", kernel_remember),
                                       FAST_CALL("repair", kernel_repair),
                                       FAST_CALL("remove_faults", kernel_remove_faults),
                                       {NULL, NULL, 0, NULL}};
static PyMethodDef functions[] = {
    FAST_CALL("learn", learn), FAST_CALL("watch", watch), FAST_CALL("slide", slide), {NULL, NULL, 0, NULL}};
static PyType_Slot kernel_slots[] = {{Py_tp_new, (void *)kernel_new},
                                     {Py_tp_dealloc, (void *)kernel_free},
                                     {Py_tp_traverse, (void *)kernel_traverse},
                                     {Py_tp_methods, kernel_methods},
                                     {0, NULL}};
static PyType_Spec kernel_spec = {"sparecast.kernel._compiled.Kernel", sizeof(Kernel), 0,
                                  Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC, kernel_slots};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_compiled", .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__compiled(void) {
    const char *instructions = NULL;
    fastest_pass(&instructions);
    PyObject *module = find_numpy() < 0 || make_time_names() < 0 ? NULL : PyModule_Create(&definition);
    PyObject *type = module ? PyType_FromSpec(&kernel_spec) : NULL;
    if (!type || PyModule_AddObjectRef(module, "Kernel", type) < 0 ||
        PyModule_AddStringConstant(module, "INSTRUCTIONS", instructions) < 0) {
        Py_CLEAR(module);
    }
    Py_XDECREF(type);
    return module;
}
