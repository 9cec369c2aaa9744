/* The kernel as a Python extension, on the stable ABI. It is private: interface.py describes it. */
#include "buffers.h"
#include "fields.h"

enum { FEWEST_ROWS_WITHOUT_GIL = 16, LONGEST_CONTEXT = 16384, MOST_QUANTILES = 101 };

typedef struct {
    PyObject ob_base;
    setting setting;
    pass_function pass;
    size_t offset_rows; /* groups times routes */
    PyObject *new_array, *array_type, *network, *horizon;
    Py_buffer tables[FIELD_COUNT];
    int table_count;
} Kernel;

static int bind_field(Kernel *self, const field *wanted, PyObject *fields) {
    char *place = (char *)&self->setting + wanted->offset;
    PyObject *given = PyDict_GetItemString(fields, wanted->name);
    if (!given) {
        PyErr_Format(PyExc_ImportError, "The compiled kernel is out of date: it needs %s.", wanted->name);
    } else if (wanted->kind == WHOLE_NUMBER) {
        *(int32_t *)place = (int32_t)PyLong_AsLong(given);
    } else if (wanted->kind == REAL_NUMBER) {
        *(double *)place = PyFloat_AsDouble(given);
    } else if (PyObject_GetBuffer(given, &self->tables[self->table_count], PyBUF_C_CONTIGUOUS) == 0) {
        const Py_buffer *view = &self->tables[self->table_count++];
        const void *start = view->len ? view->buf : NULL;
        memcpy(place, (const void *)&start, sizeof start);
        if (start && (size_t)view->itemsize != wanted->item_size) {
            PyErr_Format(PyExc_ImportError, "The compiled kernel is out of date: %s has another type.", wanted->name);
        }
    }
    return PyErr_Occurred() ? -1 : 0;
}

static int kernel_traverse(PyObject *object, visitproc visit, void *arg) {
    Py_VISIT(((Kernel *)object)->network);
    Py_VISIT(Py_TYPE(object));
    return 0;
}

static void kernel_free(PyObject *object) {
    Kernel *self = (Kernel *)object;
    PyTypeObject *type = Py_TYPE(object);
    PyObject_GC_UnTrack(object);
    while (self->table_count) {
        PyBuffer_Release(&self->tables[--self->table_count]);
    }
    Py_XDECREF(self->new_array);
    Py_XDECREF(self->array_type);
    Py_XDECREF(self->network);
    Py_XDECREF(self->horizon);
    PyObject_GC_Del(object);
    Py_DECREF(type);
}

static PyObject *kernel_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    PyObject *fields = NULL;
    PyObject *numpy = NULL;
    PyObject *network = NULL;
    Py_ssize_t groups = 0;
    int may_vectorise = 1;
    const char *name = NULL;
    (void)keywords;
    if (!PyArg_ParseTuple(arguments, "O!nOO|p", &PyDict_Type, &fields, &groups, &numpy, &network, &may_vectorise)) {
        return NULL;
    }
    Kernel *self = (Kernel *)PyType_GenericAlloc(type, 0);
    if (!self) {
        return NULL;
    }
    int failed = 0;
    for (size_t at = 0; at < FIELD_COUNT && !failed; at++) {
        failed = bind_field(self, &FIELDS[at], fields);
    }
    self->pass = may_vectorise ? fastest_pass(&name) : one_pass;
    self->offset_rows = (size_t)groups * (size_t)self->setting.model.intervals.routes;
    self->network = Py_NewRef(network);
    self->new_array = failed ? NULL : PyObject_GetAttrString(numpy, "empty");
    self->array_type = self->new_array ? PyObject_GetAttrString(numpy, "ndarray") : NULL;
    self->horizon = self->array_type ? PyLong_FromLong(self->setting.model.horizon) : NULL;
    if (!self->horizon) {
        Py_DECREF(self);
        return NULL;
    }
    return (PyObject *)self;
}

/* Lets other threads run, if there are enough rows for that to pay. */
static PyThreadState *leave_python(size_t count) {
    return count >= FEWEST_ROWS_WITHOUT_GIL ? PyEval_SaveThread() : NULL;
}

static void return_to_python(PyThreadState *thread) {
    if (thread) {
        PyEval_RestoreThread(thread);
    }
}

static size_t run_pass(const Kernel *self, const rows *all, const scratch *laid) {
    PyThreadState *thread = leave_python(all->count);
    const size_t deep = self->pass(&self->setting, all, laid);
    return_to_python(thread);
    return deep;
}

/* `network.inputs(count)` gives arrays for the windows and the contexts, and `network.run` takes those. */
static void answer_deeply(const Kernel *self, rows *all, size_t count, const scratch *laid, loans *held) {
    const sc_model *model = &self->setting.model;
    PyObject *inputs = PyObject_CallMethod(self->network, "inputs", "n", (Py_ssize_t)count);
    PyObject *windows = inputs ? PyTuple_GetItem(inputs, 0) : NULL;
    PyObject *contexts = windows ? PyTuple_GetItem(inputs, 1) : NULL;
    all->network_windows = to_write(held, windows, count * (size_t)model->lags, sizeof(float));
    all->network_contexts = to_write(held, contexts, count * (size_t)model->network.context, sizeof(float));
    if (!held->failed) {
        run_pass(self, all, laid);
        PyObject *outputs = PyObject_CallMethod(self->network, "run", "(O)", inputs);
        all->network_outputs = to_read(held, outputs, count * (size_t)model->horizon, sizeof(float));
        Py_XDECREF(outputs);
    }
    if (!held->failed) {
        run_pass(self, all, laid);
    }
    Py_XDECREF(inputs);
}

static void answer(const Kernel *self, rows *all, double *memory, loans *held) {
    if (!held->failed) {
        const scratch laid = lay_out(&self->setting.model, memory);
        const size_t deep = run_pass(self, all, &laid);
        if (deep && self->setting.model.network.context) {
            answer_deeply(self, all, deep, &laid, held);
        }
    }
}

static const double *window_from_list(PyObject *history, Py_ssize_t lags, double *window) {
    const Py_ssize_t length = PyList_Size(history);
    for (Py_ssize_t at = 0; at < lags && length; at++) {
        PyObject *item = at + length < lags ? Py_None : PyList_GetItem(history, at + length - lags);
        if (item != Py_None && !PyFloat_CheckExact(item) && !PyLong_CheckExact(item)) {
            return NULL;
        }
        window[at] = item == Py_None           ? SC_NAN
                     : PyLong_CheckExact(item) ? PyLong_AsDouble(item)
                                               : PyFloat_AsDouble(item);
    }
    return length ? window : NULL;
}

/* The newest values of a list or of a plain float64 array, in place or copied to `window`. Null for anything else. */
static const double *window_of(const Kernel *self, PyObject *history, loans *held, double *window) {
    const Py_ssize_t lags = self->setting.model.lags;
    if (PyList_CheckExact(history)) {
        return window_from_list(history, lags, window);
    }
    const int is_array = (PyObject *)Py_TYPE(history) == self->array_type;
    const Py_buffer *view = is_array ? borrow_view(held, history, PyBUF_RECORDS_RO) : NULL;
    if (!view || !holds_aligned_doubles(view, 1)) {
        return NULL;
    }
    const Py_ssize_t first = view->shape[0] - lags;
    if (first >= 0 && view->strides[0] == sizeof(double)) {
        return (const double *)view->buf + first;
    }
    for (Py_ssize_t at = 0; at < lags; at++) {
        window[at] = SC_NAN;
        if (first + at >= 0) {
            memcpy(window + at, (const char *)view->buf + (first + at) * view->strides[0], sizeof(double));
        }
    }
    return window;
}

static int is_valid_layout(const sc_layout *layout) {
    int valid = layout->anchors >= 1 && layout->anchors <= SC_MOST_ANCHORS && layout->anchor[0] == 1 &&
                layout->short_cycle >= 1 && layout->long_cycle >= 1 && layout->levels >= 0;
    for (int32_t anchor = 1; valid && anchor < layout->anchors; anchor++) {
        valid = layout->anchor[anchor] > layout->anchor[anchor - 1];
    }
    return valid && layout->anchor[layout->anchors - 1] == layout->horizon;
}

/* From a tuple: the layout as bytes, the array, the position, the phase, and whether the newest value is to learn. */
static void read_learning(PyObject *given, loans *held, learning *step) {
    char *bytes = NULL;
    Py_ssize_t length = 0;
    PyObject *closes = held->failed ? NULL : PyTuple_GetItem(given, 4);
    if (!closes || PyBytes_AsStringAndSize(PyTuple_GetItem(given, 0), &bytes, &length) < 0) {
        held->failed = 1;
        return;
    }
    if (length != sizeof step->layout || !is_valid_layout(memcpy(&step->layout, bytes, sizeof step->layout))) {
        refuse_loan(held);
        return;
    }
    PyObject *learner = PyTuple_GetItem(given, 1);
    const Py_ssize_t size = PyObject_Size(learner); /* it may end with intervals that are not this stream's */
    if (size < (Py_ssize_t)sc_learner_size(&step->layout)) {
        refuse_loan(held);
    }
    step->learner = to_write(held, learner, (size_t)size, sizeof(double));
    step->position = held->failed ? 0 : PyLong_AsLongLong(PyTuple_GetItem(given, 2));
    step->phase = held->failed ? 0 : PyLong_AsLongLong(PyTuple_GetItem(given, 3));
    step->closes = closes == Py_True;
    held->failed = !step->learner || PyErr_Occurred();
}

/* A new array [horizon] in `*array`, and its memory. */
static double *new_forecast(const Kernel *self, loans *held, PyObject **array) {
    *array = held->failed ? NULL : PyObject_CallFunctionObjArgs(self->new_array, self->horizon, NULL);
    return to_write(held, *array, (size_t)self->setting.model.horizon, sizeof(double));
}

/* From an array [groups, routes, quantiles]. Returns how many quantiles a forecast has over its horizon. */
static size_t read_quantile_offsets(const Kernel *self, PyObject *given, loans *held, rows *all) {
    const Py_buffer *view = borrow_view(held, given, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT);
    if (view && holds_aligned_doubles(view, 3) && view->shape[2] <= MOST_QUANTILES &&
        (size_t)(view->shape[0] * view->shape[1]) == self->offset_rows) {
        all->quantile_offsets = view->buf;
        all->quantile_count = (int32_t)view->shape[2];
    } else if (view) {
        refuse_loan(held);
    }
    return sc_row_start(self->setting.model.horizon, all->quantile_count);
}

static int has_arguments(Py_ssize_t count, Py_ssize_t wanted) {
    if (count != wanted) {
        PyErr_Format(PyExc_TypeError, "The kernel takes %zd arguments here, but got %zd.", wanted, count);
    }
    return count == wanted;
}

/* The four arrays, the route, the two counts and the credit of one row. Py_BuildValue would take twice as long. */
static PyObject *answer_tuple(PyObject *const *arrays, const rows *all) {
    PyObject *numbers[] = {PyLong_FromLongLong(*all->routes), PyLong_FromLongLong(*all->filled),
                           PyLong_FromLongLong(*all->repaired), PyFloat_FromDouble(*all->credit_left)};
    PyObject *result = NULL;
    if (numbers[0] && numbers[1] && numbers[2] && numbers[3]) {
        result = PyTuple_Pack(8, arrays[0], arrays[1] ? arrays[1] : Py_None, arrays[2] ? arrays[2] : Py_None,
                              arrays[3] ? arrays[3] : Py_None, numbers[0], numbers[1], numbers[2], numbers[3]);
    }
    for (int at = 0; at < 4; at++) {
        Py_XDECREF(numbers[at]);
    }
    return result;
}

static PyObject *answer_one(const Kernel *self, PyObject *const *arguments, const double *window, double *memory,
                            loans *held) {
    const sc_model *model = &self->setting.model;
    const int64_t series = PyLong_AsLongLong(arguments[1]);
    const double time = PyFloat_AsDouble(arguments[2]);
    const double credit = PyFloat_AsDouble(arguments[3]);
    double credit_left = 0;
    int64_t route = 0;
    int64_t filled = 0;
    int64_t repaired = 0;
    learning step;
    PyObject *arrays[4] = {NULL, NULL, NULL, NULL};
    rows all = {.count = 1, .histories = window, .time = &time, .credit = &credit, .series = &series};
    all.most_holes = PyLong_AsLongLong(arguments[5]);
    all.credit_left = &credit_left;
    all.routes = &route;
    all.filled = &filled;
    all.repaired = &repaired;
    held->failed = PyErr_Occurred() != NULL;
    all.covariates = model->width ? to_read(held, arguments[4], (size_t)model->width, sizeof(double)) : NULL;
    all.forecasts = new_forecast(self, held, &arrays[0]);
    if (arguments[6] != Py_None) {
        all.offsets = to_read(held, arguments[6], 2 * self->offset_rows, sizeof(double));
        all.lower = new_forecast(self, held, &arrays[1]);
        all.upper = new_forecast(self, held, &arrays[2]);
    }
    if (arguments[7] != Py_None) {
        const size_t size = read_quantile_offsets(self, arguments[7], held, &all);
        arrays[3] =
            held->failed ? NULL : PyObject_CallFunction(self->new_array, "((ii))", model->horizon, all.quantile_count);
        all.quantiles = to_write(held, arrays[3], size, sizeof(double));
    }
    if (arguments[8] != Py_None) {
        read_learning(arguments[8], held, &step);
        if (!held->failed && (step.layout.horizon != model->horizon || step.layout.levels != (all.offsets != NULL))) {
            refuse_loan(held);
        }
        all.learning = &step;
    }
    answer(self, &all, memory, held);
    PyObject *result = NULL;
    if (!held->failed) {
        const int is_left_to_host = route == REFUSED || (route == model->network.route && !model->network.context);
        result = is_left_to_host ? Py_NewRef(Py_None) : answer_tuple(arrays, &all);
    }
    for (int at = 0; at < 4; at++) {
        Py_XDECREF(arrays[at]);
    }
    return result;
}

static PyObject *kernel_forecast(PyObject *object, PyObject *const *arguments, Py_ssize_t count) {
    const Kernel *self = (Kernel *)object;
    const size_t lags = (size_t)self->setting.model.lags;
    if (!has_arguments(count, 9)) {
        return NULL;
    }
    double *memory = PyMem_Malloc((lags + scratch_size(&self->setting.model)) * sizeof(double));
    if (!memory) {
        return PyErr_NoMemory();
    }
    loans held;
    start_loans(&held);
    const double *window = window_of(self, arguments[0], &held, memory);
    PyObject *result = NULL;
    if (window && !PyErr_Occurred()) {
        result = answer_one(self, arguments, window, memory + lags, &held);
    } else {
        PyErr_Clear(); /* Python looks at such a history again, and says what is wrong with it */
        result = Py_NewRef(Py_None);
    }
    end_loans(&held);
    PyMem_Free(memory);
    return result;
}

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

/* Null, with an exception set, if it cannot be had. */
static double *new_memory(loans *held, size_t doubles) {
    double *memory = held->failed ? NULL : PyMem_Malloc(doubles * sizeof(double));
    if (!memory && !held->failed) {
        PyErr_NoMemory();
        held->failed = 1;
    }
    return memory;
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
    double *windows = to_write(&held, arguments[4], all.count * (size_t)model->lags, sizeof(double));
    int64_t *n_padded = to_write(&held, arguments[5], all.count, sizeof(int64_t));
    all.filled = to_write(&held, arguments[6], all.count, sizeof(int64_t));
    all.repaired = to_write(&held, arguments[7], all.count, sizeof(int64_t));
    double *memory = new_memory(&held, scratch_size(model));
    size_t done = 0;
    if (memory) {
        const scratch laid = lay_out(model, memory);
        PyThreadState *thread = leave_python(all.count);
        done = repair_rows(&self->setting, &all, &laid, windows, n_padded);
        return_to_python(thread);
    }
    end_loans(&held);
    PyMem_Free(memory);
    return held.failed ? NULL : PyBool_FromLong(done == all.count);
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
    return held.failed ? NULL : Py_BuildValue("id", alarm, strongest);
}

#define FAST_CALL(name, function)                                                                                      \
    { name, (PyCFunction)(void (*)(void))(function), METH_FASTCALL, NULL }

static PyMethodDef kernel_methods[] = {FAST_CALL("forecast", kernel_forecast),
                                       FAST_CALL("forecast_many", kernel_forecast_many),
                                       FAST_CALL("repair", kernel_repair),
                                       FAST_CALL("remove_faults", kernel_remove_faults),
                                       {NULL, NULL, 0, NULL}};
static PyMethodDef functions[] = {FAST_CALL("learn", learn), FAST_CALL("watch", watch), {NULL, NULL, 0, NULL}};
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
    PyObject *module = PyModule_Create(&definition);
    PyObject *type = module ? PyType_FromSpec(&kernel_spec) : NULL;
    if (!type || PyModule_AddObjectRef(module, "Kernel", type) < 0 ||
        PyModule_AddStringConstant(module, "INSTRUCTIONS", instructions) < 0) {
        Py_CLEAR(module);
    }
    Py_XDECREF(type);
    return module;
}
